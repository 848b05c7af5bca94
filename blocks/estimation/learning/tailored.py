"""Estimators that take what they know from the problem itself."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from graphs.errors import InputError

from ...models.parameters import Rates
from ...problems import Outbreak, Problem
from .affine import Affine


class UnknownLoad(Affine):
    r"""Learns an unknown, slowly changing load where A is known, so that the regulator rejects it.

    The estimate is at `model.load`. The name "load" stands for `UnknownLoad(problem)`. It is limited to 1,000 states.

    Parameters
    ----------
    problem : Problem
        Its A is taken as exact.
    forgetting : float, default 0.9
        Each sample's weight falls by this factor on every later tick.
    **options
        As for `LeastSquares`, but `constant` is always on, and `detect_changes` is off by default.

    Notes
    -----
    With :math:`r_t = x_{t+1} - A x_t - B u_t` and the forgetting :math:`\lambda`, the load on state i on tick T is

    .. math:: c_i = \frac{\sum_{t < T} \lambda^{T-1-t} r_{it}}{\sum_{t < T} \lambda^{T-1-t} + W_{ii} / s_i^2}

    The prior's variance :math:`s_i^2` is the sum of the squares of the state's typical size, its first mean and its
    first reference.

    Examples
    --------
    >>> from netloop import Problem, UnknownLoad, regulator
    >>> problem = Problem(0.9, load=2, x0=[1], W=1e-6)
    >>> result = regulator(problem, actuators=1, estimator=UnknownLoad(problem), steps=10).run(11)
    >>> result["estimator.model"][-1].load.round(2).tolist()
    [2.0]
    """

    _keeps_equations = True

    def __init__(self, problem: Problem, *, forgetting: float = 0.9, **options: Any) -> None:
        nothing = sp.csr_array((problem.n, problem.n))
        super().__init__(
            [nothing],
            problem.A,
            forgetting=forgetting,
            **{"detect_changes": False, **options, "constant": True},
        )


class UnknownEffect(Affine):
    r"""Learns how much of its nominal effect each actuator has, where A is known, so that a weak one is avoided.

    The nominal B is that of tick 0. The name "actuators" stands for `UnknownEffect(problem)`. It is limited to 1,000
    states.

    Parameters
    ----------
    problem : Problem
        Its A is taken as exact.
    forgetting : float, default 0.99
        Each sample's weight falls by this factor on every later tick. As the samples fade, an unused actuator
        is given another try.
    **options
        As for `LeastSquares`, but `learn_actuators` is always on.

    Notes
    -----
    Column k of the nominal :math:`B_0` has the factor :math:`1 + \theta_k`. With the known load c, a transition has
    the error

    .. math:: e_t = x_{t+1} - A x_t - c - B_0 \operatorname{diag}(1 + \theta) u_t

    With the forgetting :math:`\lambda`, and until a change is detected, the estimate on tick T minimises

    .. math:: \sum_{t < T} \lambda^{T-1-t} \sum_i \frac{e_{it}^2}{W_{ii}} + \frac{\| \theta \|^2}{0.5^2}

    Examples
    --------
    >>> from netloop import Problem, UnknownEffect, regulator
    >>> plant, model = Problem(1.1, 0.6, x0=[5], W=1e-6), Problem(1.1, 1.0, x0=[5], W=1e-6)
    >>> diagram = regulator(plant, actuators=1, model=model, estimator=UnknownEffect(model), steps=10)
    >>> round(float(diagram.run(11)["estimator.model"][-1].B[0, 0]), 2)
    0.6
    """

    _keeps_equations = True

    def __init__(self, problem: Problem, *, forgetting: float = 0.99, **options: Any) -> None:
        nothing = sp.csr_array((problem.n, problem.n))
        super().__init__([nothing], problem.A, forgetting=forgetting, **{**options, "learn_actuators": True})


class OutbreakRates(Affine):
    r"""Learns the rates of infection and recovery of an `Outbreak`, whose contacts it is told.

    Plans then follow the nonlinear model with those rates, which are at `model.rates`. The name "rates" stands for
    `OutbreakRates(problem)`.

    Parameters
    ----------
    problem : Outbreak
        It gives the contacts of each tick.
    **options
        As for `LeastSquares`, but `constant` is refused, and `detect_changes` is off by default.

    Notes
    -----
    With the contacts G, the rate of infection :math:`\beta` and that of recovery :math:`\gamma`, node i moves as

    .. math:: x_i(t+1) = x_i + \beta (1 - x_i) (G x)_i - \gamma x_i + (B u)_i + w_i

    That is linear in the two rates, which are found as `Affine` finds theta. By default each has the prior mean 0 and
    deviation 1.

    Examples
    --------
    >>> import networkx as nx
    >>> from netloop import Outbreak, OutbreakRates, regulator
    >>> outbreak = Outbreak(nx.path_graph(4), infection=0.3, recovery=0.2, x0=[0.9, 0.5, 0.6, 0.8], W=1e-8)
    >>> result = regulator(outbreak, "largest", actuators=1, estimator=OutbreakRates(outbreak), steps=3).run(4)
    >>> [round(rate, 2) for rate in result["estimator.model"][-1].rates]
    [0.3, 0.2]
    """

    _kind = Rates

    def __init__(self, problem: Outbreak, **options: Any) -> None:
        if not isinstance(problem, Outbreak) or options.get("constant"):
            raise InputError(
                "The estimator 'rates' learns two rates of an Outbreak, or of --dynamics sis. Use another."
            )
        one = sp.eye_array(problem.n, format="csr")
        # Cases that arrive from outside are rare and large, and would pass for changes.
        super().__init__([problem.contacts, -one], one, **{"detect_changes": False, **options})
