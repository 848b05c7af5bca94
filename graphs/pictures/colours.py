"""The colour scale of node values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import finite_number
from ..errors import InputError
from ..text import visible
from .style import SMALL, short_number, small_print

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

_LARGEST = 1e150  # beyond this, matplotlib's own arithmetic overflows
_MOST_DECADES = 12


def colour_scale(values: np.ndarray, limits: Any, cmap: Any, *, may_be_log: bool) -> ScalarMappable:
    """One scale for snapshots x nodes values: diverging about 0 if it has negatives, else sequential."""
    from matplotlib import cm, colors

    finite = np.where(np.isfinite(values), values, 0).clip(-_LARGEST, _LARGEST)
    if isinstance(limits, colors.Normalize):
        norm = limits
        norm.autoscale_None(finite)
    else:
        top = float(np.abs(finite).max()) or 1.0
        low, high = (-top if finite.min() < 0 else 0.0, top) if limits is None else _checked_limits(limits)
        threshold = _log_threshold(np.abs(finite), max(-low, high)) if may_be_log else None
        norm = (
            colors.Normalize(low, high)
            if threshold is None
            else colors.SymLogNorm(threshold, vmin=low, vmax=high)
        )
    signed = norm.vmin is not None and norm.vmin < 0
    if cmap is None:
        import matplotlib

        # Without the darkest ends, a black outline stands out against every fill.
        shades = np.linspace(0.1, 0.9, 255) if signed else np.linspace(0, 0.85, 255)
        cmap = colors.ListedColormap(matplotlib.colormaps["RdBu_r" if signed else "YlOrRd"](shades))
    return cm.ScalarMappable(norm, cmap)


def node_colours(scale: ScalarMappable, values: np.ndarray) -> np.ndarray:
    """RGBA rows. Infinities take the ends of the scale, and NaN is dark grey."""
    colours = np.array(scale.to_rgba(np.nan_to_num(values).clip(-_LARGEST, _LARGEST)))
    colours[np.isnan(values)] = 0.3, 0.3, 0.3, 1
    return colours


def add_colour_bar(scale: ScalarMappable, axes: list, label: str) -> Any:
    from matplotlib.colors import SymLogNorm

    bar = axes[0].figure.colorbar(
        scale, ax=axes, shrink=0.9, pad=0.02, aspect=8 * axes[0].figure.bbox.height / axes[0].figure.dpi
    )
    small_print(bar.ax)
    bar.set_label(visible(label), parse_math=False, fontsize=SMALL)
    if isinstance(scale.norm, SymLogNorm):
        ticks = np.asarray(bar.get_ticks())
        low, high = scale.get_clim()
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        sizes = np.unique(np.abs(ticks[ticks != 0]))[::-1]
        kept = ticks[np.isin(np.abs(ticks), sizes[:: len(sizes) // 4 + 1])]
        shown = np.union1d(kept, [0] if low <= 0 <= high else [])
        bar.set_ticks(shown, labels=[short_number(tick) for tick in shown])
        bar.minorticks_off()
    return bar


def _checked_limits(limits: Any) -> tuple[float, float]:
    if np.shape(limits) != (2,):
        raise InputError(f"limits must be (low, high) or a matplotlib Normalize; got {limits!r}.")
    low, high = (finite_number("Each of limits", limit) for limit in limits)
    if low >= high:
        raise InputError(f"limits must have low below high; got {limits!r}.")
    return low, high


def _log_threshold(magnitudes: np.ndarray, top: float) -> float | None:
    """Where a symmetric log scale should turn linear, or None if a linear one shows every snapshot."""
    typical = [np.percentile(row[row > 0], 75) for row in magnitudes if row.any()]
    if not typical or top < 30 * min(typical):
        return None
    return 10.0 ** np.floor(np.log10(max(min(typical), top * 10.0**-_MOST_DECADES)))
