"""Validation of a fitted model: errors on held-out rows, poles and steady-state gains."""

from __future__ import annotations

import numpy as np

from .finding import Found
from .report import FitReport, Forecast
from .setting import Setting
from .with_lags.lagged import HORIZON, Lagged

_MOST_ORIGINS = 2000
_MOST_POLES = 1000
_MOST_DRAWN = 1000  # rows


def assessed(setting: Setting, found: Found, dt: float | None) -> FitReport:
    """The report, without its warnings."""
    p, spreads, model = setting.p, setting.spreads, found.model
    near, far, horizon = held_out_errors(found, found.held_out)
    poles = model.poles() if p * model.gains.shape[2] <= _MOST_POLES else np.zeros(0)
    sizes, drift = np.sort(np.abs(poles[poles.imag >= 0]))[::-1], found.drift + np.zeros(p)
    own = sizes
    for pole in drift[drift > 0] if len(sizes) else ():  # a load's pole is not the plant's
        own = np.delete(own, np.abs(own - pole).argmin()) if len(own) else own
    gains, errors = (
        steady_gains(found)
        if len(sizes) and sizes[0] < 1 - 1e-9
        else np.full((2, p, len(spreads) - p), np.nan)
    )
    units = spreads[:p, None] / spreads[p:]
    return FitReport(
        tuple(setting.labels[:p]),
        near[0] * spreads[:p],
        near[1] * spreads[:p],
        len(found.steps),
        len(found.held_out),
        (),
        horizon=horizon,
        far_errors=far[0] * spreads[:p],
        far_no_change_errors=far[1] * spreads[:p],
        radius=float(sizes[0]) if len(sizes) else None,
        time_constants=-(dt or 1) / np.log(own[(own < 1) & (own > np.exp(-1))][:3]),
        dt=dt,
        drivers=tuple(setting.labels[p:]),
        steady_gains=gains * units,
        steady_gain_errors=errors * units,
        lags=tuple(int(each.max(initial=1)) for each in np.split(model.lengths(), [p])),
        late=tuple(label for label, late in zip(setting.labels[p:], found.late, strict=True) if late),
        forecast=_forecast(setting, found, horizon),
        linearised=model.products is not None,
        drift={setting.labels[k]: float(-(dt or 1) / np.log(drift[k])) for k in np.flatnonzero(drift)},
    )


def held_out_errors(found: Found, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the root mean square errors one step ahead, those at a longer horizon, and that horizon.

    Each array has one row for the model, and one for the forecast "no change".
    """
    log, p = found.log, len(found.noise)
    if found.earlier is None or not len(steps):
        return np.full((2, p), np.nan), np.full((2, p), np.nan), 0
    log = log.as_foreseen(found.earlier, np.arange(max(steps[0] - HORIZON, 0), steps[-1]))
    horizon = int(np.clip(log.after[steps].max() // 2, 1, HORIZON))
    no_change = Lagged(np.eye(p, log.log.shape[1])[..., None], np.zeros(p))
    origins = steps[:: -(-len(steps) * max(p // 50, 1) // _MOST_ORIGINS)]
    near, far = (
        np.array(
            [_root_mean_squares(log.errors(each, rows, ahead)[:, -1]) for each in (found.earlier, no_change)]
        )
        for rows, ahead in ((steps, 1), (origins, horizon))
    )
    return near, far, horizon


def steady_gains(found: Found) -> tuple[np.ndarray, np.ndarray]:
    """Return the steady-state gains from the other columns to the readings, and their first-order standard errors."""
    p, columns, lags = found.model.gains.shape
    sums = found.model.gains.sum(axis=2)
    inverse = np.linalg.inv(np.eye(p) - sums[:, :p])
    gains = inverse @ sums[:, p:]
    if found.covariances is None:
        return gains, np.full(gains.shape, np.nan)
    at_rest = np.repeat(np.vstack([gains, np.eye(columns - p)]), lags, axis=0)
    rows = np.sqrt(np.maximum(((found.covariances[:, :-1, :-1] @ at_rest) * at_rest).sum(axis=1), 0))
    deviations = np.sqrt(found.noise.diagonal())
    shares = inverse[:, None] * rows.T
    variances = ((shares @ (found.noise / np.outer(deviations, deviations))) * shares).sum(axis=2)
    return gains, np.sqrt(np.maximum(variances, 0))


def _forecast(setting: Setting, found: Found, horizon: int) -> Forecast | None:
    """Forecast the last of the held-out rows for plotting, restarting from the log after every `horizon` steps."""
    if found.earlier is None or not horizon:
        return None
    p, log, rows = setting.p, found.log, found.held_out[-_MOST_DRAWN:]
    ticks, predicted, origin = np.arange(rows[0], rows[-1] + 2), [], rows[0]
    whole = rows[np.isfinite(log.log[rows, :p]).any(axis=1)]
    while len(whole := whole[whole >= origin]):
        origin, steps = whole[0], int(np.clip(log.after[whole[0]], 1, horizon))
        start, (driving, _) = (
            log.past(whole[:1], found.earlier.gains.shape[2]),
            log.ahead(whole[:1], steps, p),
        )
        values = np.vstack([start[0, :p, 0], found.earlier.forecast(start, driving)[0]])
        predicted.append((int(origin), setting.means[:p] + setting.spreads[:p] * values))
        origin += steps
    return Forecast(ticks, setting.means[:p] + setting.spreads[:p] * log.log[ticks, :p], tuple(predicted))


def _root_mean_squares(errors: np.ndarray) -> np.ndarray:
    counts = np.isfinite(errors).sum(axis=0)
    return np.sqrt(np.where(counts > 0, np.nansum(errors**2, axis=0) / np.maximum(counts, 1), np.nan))
