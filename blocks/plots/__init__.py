"""Pictures of runs. matplotlib is loaded only when one is drawn."""

from .network import plot_snapshot, plot_snapshots
from .signals import Plot, plot_activity, plot_cost, plot_estimation_error, plot_signal, plot_states

__all__ = [
    "Plot",
    "plot_activity",
    "plot_cost",
    "plot_estimation_error",
    "plot_signal",
    "plot_snapshot",
    "plot_snapshots",
    "plot_states",
]
