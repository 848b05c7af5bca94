"""Cost against the number of devices, or of links."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.errors import InputError
from graphs.pictures.style import log_scale

from ..experiments.curve import DeviceCurve, LinkCurve
from .frame import Plot, axes_or_new, line_style, plain_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_device_curve(curve: DeviceCurve, *, ax: Axes | None = None) -> Plot:
    """The costs of a `device_curve`, with bars of one standard error. A count that diverges is a cross at the top.

    The devices that self-tuning saves are the horizontal distance between the two lines.

    Parameters
    ----------
    curve : DeviceCurve
        What `device_curve` gave.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` are "best fixed" and "self-tuning (POLICY)". Any crosses have the same names, followed
        by "diverges".

    Examples
    --------
    >>> from netloop import Problem, device_curve, plot_device_curve
    >>> curve = device_curve(Problem([[0.9, 0.2], [0, 0.5]], W=0.01), actuators=2, steps=5, runs=2)
    >>> list(plot_device_curve(curve).artists)
    ['best fixed', 'self-tuning (lookahead)']
    """
    if not isinstance(curve, DeviceCurve):
        raise InputError(f"curve is a {type(curve).__name__}. Give the result of device_curve.")
    ax, lines = axes_or_new(ax), dict[str, Any]()
    for k, (label, placements) in enumerate(
        {"best fixed": curve.fixed, f"self-tuning ({curve.policy})": curve.self_tuning}.items()
    ):
        costs, errors = np.array([(each.cost, each.standard_error) for each in placements]).T
        lines |= _draw_costs(ax, k, label, curve.counts, costs, errors)
    _scale_costs(ax, [each.cost for each in (*curve.fixed, *curve.self_tuning)])
    ax.set_xlabel(f"active {curve.kind}")
    ax.set_ylabel("mean cost" if curve.kind == "actuators" else "mean estimation error")
    ax.set_xlim(curve.counts[0] - 0.3, curve.counts[-1] + 0.3)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.grid(alpha=0.25)
    plain_legend(ax, lines)
    return Plot(ax, lines)


def plot_link_curve(curve: LinkCurve, *, ax: Axes | None = None) -> Plot:
    """The costs of a `link_curve`, with bars of one standard error, over a line at the centralised cost.

    A budget that diverges is a cross at the top.

    Parameters
    ----------
    curve : LinkCurve
        What `link_curve` gave.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default a new figure, a journal's column wide.

    Returns
    -------
    Plot
        Its `artists` are the policy's name, that followed by "diverges" for any crosses, and "centralised"
        unless that diverges too.

    Examples
    --------
    >>> from netloop import Problem, link_curve, plot_link_curve
    >>> curve = link_curve(Problem([[0.9, 0.2], [0, 0.5]], W=0.01), actuators=1, links=2, steps=5, runs=2)
    >>> list(plot_link_curve(curve).artists)
    ['best-fixed', 'centralised']
    """
    if not isinstance(curve, LinkCurve):
        raise InputError(f"curve is a {type(curve).__name__}. Give the result of link_curve.")
    ax = axes_or_new(ax)
    lines = _draw_costs(
        ax, 0, curve.policy, curve.counts, np.array(curve.costs), np.array(curve.standard_errors)
    )
    if np.isfinite(curve.centralised):
        lines["centralised"] = ax.axhline(curve.centralised, **line_style(1))
    _scale_costs(ax, [*curve.costs, curve.centralised])
    if 0 < 10 * curve.counts[0] < curve.counts[-1]:
        log_scale(ax.xaxis)
    else:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="links", ylabel="mean cost")
    ax.grid(alpha=0.25)
    plain_legend(ax, lines)
    return Plot(ax, lines)


def _draw_costs(
    ax: Axes, k: int, label: str, counts: list[int], costs: np.ndarray, errors: np.ndarray
) -> dict[str, Any]:
    """The k-th line of a plot, and its crosses."""
    x, held, style = np.array(counts), np.isfinite(costs), line_style(k)
    lines: dict[str, Any] = {
        label: ax.errorbar(x[held], costs[held], errors[held], marker="os"[k], ms=3.5, capsize=2, **style)
    }
    if not held.all():
        top = np.full((~held).sum(), 0.97 - 0.04 * k)
        (lines[f"{label} diverges"],) = ax.plot(
            x[~held], top, "x", color=style["color"], transform=ax.get_xaxis_transform()
        )
    return lines


def _scale_costs(ax: Axes, costs: list[float]) -> None:
    finite = [cost for cost in costs if np.isfinite(cost)]
    if finite and 0 < 10 * min(finite) < max(finite):
        log_scale(ax.yaxis)
