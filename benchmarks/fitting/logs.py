"""Forecasts of public logs, beside statsmodels and N4SID: `python -m benchmarks.fitting.logs`.

A model of the first 70% of the rows forecasts 20 steps ahead from every later origin, with the inputs known.
The figure is the geometric mean, over the outputs, of the root mean square error over that of "no change".
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blocks import fit

from ..timing import side_by_side

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "logs"
AHEAD = 20
# The columns of the outputs, the inputs and the disturbances, from 1.
LOGS: dict[str, tuple[Sequence[int], ...]] = {
    "glassfurnace.dat": (range(5, 11), (2, 3, 4), ()),
    "CD_player_arm.dat": ((3, 4), (1, 2), ()),
    "exchanger.dat": ((3,), (2,), ()),
    "tclab_mimo.txt": ((4, 5), (2, 3), ()),
    "armadillo.csv": ((5,), (3,), (2, 4)),
    "eplus_OfficeSmall_1.csv": (range(3, 9), range(9, 14), (2,)),
    "te_d00_te.dat": (range(1, 23), range(42, 53), ()),
}

Forecast = Callable[[int], np.ndarray]  # from an origin to the outputs 20 rows later


def read(name: str) -> list[np.ndarray]:
    layout: dict[str, Any] = {} if name.endswith(".dat") else {"delimiter": ",", "skip_header": 1}
    table = np.genfromtxt(FOLDER / name, **layout)
    return [table[:, np.array(columns, dtype=int) - 1] for columns in LOGS[name]]


def ours(order: str | None, y: np.ndarray, u: np.ndarray, d: np.ndarray, rows: int) -> Forecast:
    def part(stop: int) -> dict[str, Any]:
        return {"u": u[:stop], "d": d[:stop] if d.size else None}

    fitted = fit(y[:rows], **part(rows), order=order)
    return lambda origin: fitted.forecast(y[: origin + 1], **part(origin + AHEAD))[-1]


def by_statsmodels(y: np.ndarray, u: np.ndarray, d: np.ndarray, rows: int) -> Forecast:
    """A vector autoregression with lagged inputs, whose order up to 12 is the one of the least BIC."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.api import VAR
    from statsmodels.tsa.tsatools import lagmat

    def fitted(lags: int) -> tuple[float, Any, np.ndarray]:
        exog, own = lagmat(np.hstack([u, d]), lags), slice(12 - lags, rows)
        if y.shape[1] > 1:
            model = VAR(y[own], exog[own]).fit(lags)
            parameters = model.params
        else:
            table = np.column_stack([np.ones(len(y)), exog, lagmat(y, lags)])
            model = OLS(y[12:rows], table[12:rows]).fit()
            parameters = model.params[:, None]
        return model.bic, parameters, exog

    most = min(12, rows // (2 * (y.shape[1] + u.shape[1] + d.shape[1])))
    _, parameters, exog = min(map(fitted, range(1, most + 1)), key=lambda each: each[0])

    def forecast(origin: int) -> np.ndarray:
        past = y[origin::-1].ravel()[: len(parameters) - exog.shape[1] - 1]
        for row in range(origin + 1, origin + AHEAD + 1):
            past = np.append(np.concatenate([[1], exog[row], past]) @ parameters, past[: -y.shape[1]])
        return past[: y.shape[1]]

    return forecast


def by_n4sid(y: np.ndarray, u: np.ndarray, d: np.ndarray, rows: int) -> Forecast:
    """nfoursid's, with 10 block rows, and the order up to 20 that forecasts the training rows best."""
    import pandas as pd
    from nfoursid.nfoursid import NFourSID
    from scipy.linalg import solve_discrete_are

    p, log = y.shape[1], np.hstack([y, u, d])
    means, spreads = log[:rows].mean(axis=0), log[:rows].std(axis=0)
    log = (log - means) / spreads
    method = NFourSID(
        pd.DataFrame(log[:rows]), list(range(p)), list(range(p, log.shape[1])), min(10, 150 // log.shape[1])
    )
    method.subspace_identification()

    def of_order(order: int) -> Forecast:
        model, noise = method.system_identification(order)
        A, B, C, D, V, S = model.a, model.b, model.c, model.d, noise[:p, :p] + 1e-9 * np.eye(p), noise[p:, :p]
        P = solve_discrete_are(A.T, C.T, noise[p:, p:] + 1e-9 * np.eye(order), V, s=S)
        gain, states = (A @ P @ C.T + S) @ np.linalg.inv(C @ P @ C.T + V), [np.zeros(order)]
        for row in log:
            states.append(A @ states[-1] + B @ row[p:] + gain @ (row[:p] - C @ states[-1] - D @ row[p:]))

        def forecast(origin: int) -> np.ndarray:
            x = states[origin + 1]
            for row in range(origin + 1, origin + AHEAD):
                x = A @ x + B @ log[row, p:]
            # The last input is not given.
            return means[:p] + spreads[:p] * (C @ x + D @ log[origin + AHEAD - 1, p:])

        return forecast

    orders = [each for each in (1, 2, 3, 4, 6, 8, 12, 20) if each <= p * (method.num_block_rows - 1)]
    return min(map(of_order, orders), key=lambda each: error(each, y, range(AHEAD, rows - AHEAD, 5)))


def error(forecast: Forecast, y: np.ndarray, origins: range) -> float:
    logged = y[np.array(origins) + AHEAD]
    squares = [
        ((logged - each) ** 2).mean(axis=0) for each in (np.array([*map(forecast, origins)]), y[origins])
    ]
    return float(np.exp(np.log(squares[0] / squares[1]).mean() / 2))


def measured(method: Callable[..., Forecast], name: str) -> tuple[float, float]:
    """The error, and the seconds that the fit took."""
    y, u, d = read(name)
    rows, began = int(0.7 * len(y)), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        forecast, seconds = method(y, u, d, rows), time.perf_counter() - began
        return error(forecast, y, range(rows, len(y) - AHEAD)), seconds


def growth() -> None:
    from .loops import experiment, plant

    logs = [experiment(plant("heaters", 0), rows, 0) for rows in (3000, 30_000, 300_000)]
    seconds, _ = side_by_side(*(partial(fit, *log, order="auto") for log in logs), repeats=1)
    print("\nSeconds for 3,000, 30,000 and 300,000 simulated rows:", *(f"{each:.2f}" for each in seconds))


def main() -> None:
    from threadpoolctl import threadpool_limits

    methods = {"`fit`": partial(ours, None), '`order="auto"`': partial(ours, "auto")}
    peers: dict[str, Any] = {"statsmodels": by_statsmodels, "N4SID": by_n4sid}
    print(f"| log | {' | '.join(methods | peers)} |")
    for name in LOGS:
        with threadpool_limits(1):
            cells = [measured(each, name) for each in (methods | peers).values()]
        print(
            f"| {name} | {' | '.join(f'{size:.3g} ({seconds:.2f} s)' for size, seconds in cells)} |",
            flush=True,
        )
    growth()


if __name__ == "__main__":
    main()
