"""The scheduler's cost: a 10-state plant under a gain block, against the same loop written in NumPy."""

from __future__ import annotations

import numpy as np

from benchmarks.timing import side_by_side
from blocks import Diagram, Gain, StateSpace

STEPS = 50_000


def main() -> None:
    rng = np.random.default_rng(0)
    B, K, x0 = rng.standard_normal((10, 2)), 0.1 * rng.standard_normal((2, 10)), rng.standard_normal(10)
    # An orthogonal closed loop keeps the state from decaying into slow subnormal numbers.
    A = np.linalg.qr(rng.standard_normal((10, 10)))[0] + B @ K
    gain = -K

    def by_hand() -> np.ndarray:
        log, x = np.empty((STEPS, 10)), x0
        for tick in range(STEPS):
            log[tick] = x
            x = A @ x + B @ (gain @ x)
        return log

    def as_diagram() -> np.ndarray:
        d = Diagram()
        plant, law = d.add("plant", StateSpace(A, B, x0=x0)), d.add("law", Gain(gain))
        d.connect(plant.y, law.u)
        d.connect(law.y, plant.u)
        return d.run(STEPS, log=["plant.y"], progress=False)["plant.y"]

    (hand, ours), logs = side_by_side(by_hand, as_diagram)
    np.testing.assert_allclose(*logs, atol=1e-8)
    print(
        f"for each tick: NumPy {hand / STEPS * 1e6:.2f} us, netloop {ours / STEPS * 1e6:.2f} us, {ours / hand:.2f}x"
    )


if __name__ == "__main__":
    main()
