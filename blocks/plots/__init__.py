"""Pictures of runs. matplotlib is loaded only when one is drawn."""

from .animation import Animation, animate
from .curve import plot_device_curve, plot_link_curve
from .forecast import plot_forecast
from .frame import Plot, save_figure
from .network import plot_snapshot, plot_snapshots
from .report import write_report
from .scope import plot_signal
from .signals import (
    plot_activity,
    plot_cost,
    plot_estimation_error,
    plot_inputs,
    plot_outputs,
    plot_states,
)

__all__ = [
    "Animation",
    "Plot",
    "animate",
    "plot_activity",
    "plot_cost",
    "plot_device_curve",
    "plot_estimation_error",
    "plot_forecast",
    "plot_inputs",
    "plot_link_curve",
    "plot_outputs",
    "plot_signal",
    "plot_snapshot",
    "plot_snapshots",
    "plot_states",
    "save_figure",
    "write_report",
]
