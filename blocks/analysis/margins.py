"""The stability margins of the loop through one wire, at one rate or several.

The wire is cut, and the loop is lifted into a system from what enters the cut on each tick to what reaches it. With a
factor k in the wire, the closed loop's matrix over one period is

    A(k) = A + k B (I - k D)^-1 C.

The margins are where one of its eigenvalues crosses the unit circle: as k moves along the real line for the gain, and
round the unit circle for the phase. At one rate, those are the crossovers of the Nyquist curve.
See K. Åström and R. Murray, Feedback Systems, 2021, section 10.3.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize

from graphs.errors import InputError, first_few

from ..engine import Simulation
from ..engine.errors import WiringError
from ..engine.indices import as_index, picked
from ..engine.linear_forms import Linear
from ..engine.wiring import Netlist
from .forms import input_sizes, linear_forms, running_copy
from .lifting import Cut, common_ticks, lifted

_WIDEST = 1e8  # factor on the gain, either way, beyond which the margin counts as unlimited
_STEPS = 2e-3, 0.5  # the shortest and the longest, in the log of the factor or in radians
_ON_THE_CIRCLE = 1e-11
_EACH_DELAY_UP_TO = 32  # ticks; longer ones are found by bisection
_MOST_DELAY_STATES = 1500


@dataclass(frozen=True)
class Margins:
    """How far one wire may change, in one way at a time, before its loop turns unstable. `Diagram.margins` makes it.

    Attributes
    ----------
    gain : tuple of float
        (low, high): the loop is stable with the signal multiplied by any factor between them. They are 0 and infinity
        where there is no limit.
    phase : float
        The least shift of phase that makes it unstable, in degrees: positive for a lag, and negative for a lead.
        It is infinite if none does.
    delay : float
        The further delay that it can bear, in the diagram's ticks. At one rate, it is the lag over the crossover
        frequency, and may have a fraction. At several, it is a whole number.
    linearised : tuple of str
        The loop's blocks that entered by differences.
    """

    gain: tuple[float, float]
    phase: float
    delay: float
    linearised: tuple[str, ...] = ()

    def __str__(self) -> str:
        (low, high), near = (
            self.gain,
            f" (with {first_few(self.linearised, 12)} linearised)" * bool(self.linearised),
        )
        return f"gain from {low:.4g} to {high:.4g}, phase {self.phase:.4g} degrees, delay {self.delay:.4g} ticks{near}"


def margins(
    netlist: Netlist, port: str, index: str, sizes: Mapping[str, int], at: Simulation | None
) -> Margins:
    """`port` names an output, for all that it drives, or an input. `index` may pick some of the signal's entries."""
    signal, readers, names = _loop_through(netlist, port)
    sizes, nodes = input_sizes(netlist, sizes), [node for node in netlist.nodes if node.name in names]
    run, varying = running_copy(netlist, sizes, at), {each for node in nodes for each in node.signals}
    forms = linear_forms(netlist, names, sizes, run, varying)
    entries = np.arange(forms.sizes[signal])
    cut = Cut(signal, readers, np.unique(picked(signal, entries, as_index(index))) if index else entries)
    ticks = common_ticks(nodes, nodes[0].offset)
    loop = lifted(forms.parts, netlist.added, forms.sizes, ticks, [], [], cut).system
    poles = partial(_poles, _without_unread(loop))
    if (radius := np.abs(poles(1.0)).max(initial=0.0)) >= 1 - _ON_THE_CIRCLE:
        raise InputError(
            f"The loop through {port} is not stable as it stands: its largest pole has the modulus {radius:.6g} over "
            "one period. So it has no margins. Change it until linear_model().is_stable."
        )

    def limit(sign: int) -> float:
        crossing = next(_crossings(lambda log: poles(math.exp(sign * log)), math.log(_WIDEST)), None)
        return math.exp(sign * (math.inf if crossing is None else crossing[0]))

    # A lag acts on the positive frequencies. Where the crossing pole has a negative one, the shift was a lead.
    shifts = [
        (lag if angle > 0 else -lag, abs(angle))
        for lag, angle in _crossings(lambda lag: poles(np.exp(-1j * lag)), math.pi)
    ]
    if len(ticks) == 1:
        delay = ticks.step * min((lag % math.tau / angle for lag, angle in shifts if angle), default=math.inf)
    else:
        delay = _whole_delay(loop, len(ticks), may_be_endless=not shifts)
    phase = math.degrees(shifts[0][0]) if shifts else math.inf
    return Margins((limit(-1), limit(1)), phase, delay, tuple(forms.linearised))


def _loop_through(netlist: Netlist, port: str) -> tuple[str, set[tuple[str, str]], set[str]]:
    """The wire's signal, its readers as (block, port), and the blocks of the loop."""
    owners = {signal: node.name for node in netlist.nodes for signal in node.signals}
    signal = port if port in owners else netlist.aliases.get(port, port)
    names: set[str] = next((each for each in netlist.loops() if owners.get(signal) in each), set())
    readers = {reader for reader, route in netlist.routes.items() if port in route}
    if not any(name in names for name, _ in readers):
        raise WiringError(f"No loop runs through {port}. Name a port on a feedback path.")
    return signal, readers, names


def _without_unread(loop: Linear) -> Linear:
    """A slow reader ignores the wire on most ticks."""
    read = np.flatnonzero(loop.B.any(axis=0) | loop.D.any(axis=0))
    return loop._replace(B=loop.B[:, read], C=loop.C[read], D=loop.D[np.ix_(read, read)])


def _poles(loop: Linear, factor: complex) -> np.ndarray:
    """Of the closed loop. Where its numbers overflow, they are infinite."""
    with np.errstate(all="ignore"):
        passed = loop.C * factor
        if loop.D.any():  # it is strictly lower triangular, as no loop is algebraic
            passed = scipy.linalg.solve_triangular(
                -factor * loop.D, passed, lower=True, unit_diagonal=True, check_finite=False
            )
        closed = loop.A + loop.B @ passed
    return np.linalg.eigvals(closed) if np.isfinite(closed).all() else np.full(len(closed), 1e300)


def _crossings(poles: Callable[[float], np.ndarray], end: float) -> Iterator[tuple[float, float]]:
    """Each place from 0 to `end` at which a pole crosses the unit circle, and that pole's angle there.

    A step is short enough if it takes no pole more than half of the way to the circle.
    """

    def gaps(place: float) -> np.ndarray:
        return np.sort(np.abs(poles(place))) - 1 - _ON_THE_CIRCLE

    (shortest, longest), place, before = _STEPS, 0.0, gaps(0.0)
    step = shortest
    while place < end:
        later = min(place + step, end)
        after = gaps(later)
        if step > shortest and (np.abs(after - before) > np.abs(before) / 2).any():
            step /= 2
            continue
        ranks = np.flatnonzero((before > 0) != (after > 0))
        for found in sorted(
            scipy.optimize.brentq(lambda at, k=k: gaps(at)[k], place, later, xtol=1e-13) for k in ranks
        ):
            values = poles(found)
            yield found, float(np.angle(values[np.argmin(np.abs(np.abs(values) - 1))]))
        place, before, step = later, after, min(2 * step, longest)


def _whole_delay(loop: Linear, period: int, may_be_endless: bool) -> float:
    """The most ticks of delay up to which the loop is stable. Beyond the first few, it is taken to fail only once."""
    read = len(_without_unread(loop).D)

    def is_stable(delay: int) -> bool:
        return bool(np.abs(np.linalg.eigvals(_delayed(loop, period, delay))).max(initial=0.0) < 1)

    stable, delay = 0, 1
    most = 8 * max(period, _EACH_DELAY_UP_TO) if may_be_endless else math.inf
    while is_stable(delay):
        stable, delay = delay, delay + 1 if delay < _EACH_DELAY_UP_TO else 2 * delay
        if delay > most or read * (delay // period) > _MOST_DELAY_STATES:
            if not may_be_endless:
                warnings.warn(
                    f"The loop bears at least {stable:,} ticks of delay. No more were tried.", stacklevel=4
                )
            return math.inf if may_be_endless else float(stable)
    while delay - stable > 1:
        middle = (stable + delay) // 2
        stable, delay = (middle, delay) if is_stable(middle) else (stable, middle)
    return float(stable)


def _delayed(loop: Linear, period: int, delay: int) -> np.ndarray:
    """The closed loop's matrix, with a line of further states for each value that is read a period or more later."""
    A, B, C, D, _ = loop
    n, width, read = len(A), len(D) // period, np.flatnonzero(B.any(axis=0) | D.any(axis=0))
    back, source = np.divmod(read - delay * width, len(D))  # periods, and the place within one
    ends = n + np.cumsum(-back)
    size, waits = int(ends[-1]) if len(ends) else n, back < 0
    # What enters the cut is the end of its line, or else what reached the cut earlier in this period.
    entering, prompt = np.zeros((len(read), size)), D[np.ix_(source, read)] * ~waits[:, None]
    entering[~waits, :n], entering[waits, ends[waits] - 1] = C[source[~waits]], 1.0
    entering = np.linalg.solve(np.eye(len(read)) - prompt, entering)
    closed = np.eye(size, k=-1)
    closed[:n] = np.pad(A, ((0, 0), (0, size - n))) + B[:, read] @ entering
    closed[(ends + back)[waits]] = (
        np.pad(C[source[waits]], ((0, 0), (0, size - n))) + D[np.ix_(source[waits], read)] @ entering
    )
    return closed
