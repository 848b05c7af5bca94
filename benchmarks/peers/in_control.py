"""The diagrams in python-control, which has one sample time for a whole diagram."""

from __future__ import annotations

import control as ct
import numpy as np

from benchmarks.peers.cases import Chain, Job, Loop


def _loop_parts(case: Loop) -> tuple[ct.StateSpace, ct.StateSpace]:
    return ct.ss(case.A, case.B, np.eye(len(case.A)), 0, 1), ct.ss([], [], [], case.K, 1)


def _chain_parts(case: Chain) -> list[ct.StateSpace]:
    pairs = zip(case.gains, case.poles, strict=True)
    return [part for gain, pole in pairs for part in (ct.ss([], [], [], gain, 1), ct.ss(pole, 1, 1, 0, 1))]


def _sine(case: Chain) -> tuple[np.ndarray, np.ndarray]:
    ticks = np.arange(case.steps)
    return ticks, np.sin(2 * np.pi * case.frequency * ticks)


def loop(case: Loop) -> Job:
    m, n = case.K.shape
    wires = [[(1, i), (0, i)] for i in range(n)] + [[(0, j), (1, j)] for j in range(m)]
    system = ct.InterconnectedSystem(
        list(_loop_parts(case)), wires, inplist=[(0, 0)], outlist=[(0, i) for i in range(n)]
    )
    return lambda: ct.input_output_response(system, np.arange(case.steps), 0, case.x0).outputs.T


def chain(case: Chain) -> Job:
    parts = _chain_parts(case)
    wires = [[(k, 0), (k - 1, 0)] for k in range(1, len(parts))]
    system = ct.InterconnectedSystem(parts, wires, inplist=[(0, 0)], outlist=[(len(parts) - 1, 0)])
    return lambda: ct.input_output_response(system, *_sine(case)).outputs


def collapsed_loop(case: Loop) -> Job:
    system = ct.feedback(*_loop_parts(case), sign=1)
    return lambda: ct.forced_response(system, np.arange(case.steps), 0, case.x0).outputs.T


def collapsed_chain(case: Chain) -> Job:
    system = ct.series(*_chain_parts(case))
    return lambda: ct.forced_response(system, *_sine(case)).outputs


WAYS = {Loop: {"interconnected": loop}, Chain: {"interconnected": chain}}

# Not block by block: an all-linear, single-rate diagram is multiplied out into one system beforehand.
SHORTCUTS = {Loop: {"collapsed": collapsed_loop}, Chain: {"collapsed": collapsed_chain}}
