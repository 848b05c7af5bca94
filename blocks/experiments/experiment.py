"""Several policies on one problem, under the same noise."""

from __future__ import annotations

from typing import Any

from graphs.errors import InputError

from ..communication import Channel
from ..engine import Block
from ..engine.errors import BrokenOff
from ..engine.storage.files import PathLike, make_folder
from ..inner_loop import Probe
from ..inner_loop.outside.plant import NO_CHECKPOINT, OutsidePlant
from ..inner_loop.outside.problem import OutsideProblem
from ..problems import Limits, Links, Problem
from ..regulator.editing import Edit
from ..regulator.options import given_options
from .cases import Cases, Policies
from .comparison import UNFINISHED, Comparison, file_stems
from .simulating import Built


class Experiment(Cases):
    """A comparison that has not been run yet.

    `compare` makes one and runs it at once.

    Parameters
    ----------
    problem : Problem or OutsidePlant
        The plant that all cases share.
    policies : str, list or dict
        Names, `Policy` objects or functions of the readings, in a list or as "a,b". Or a dict from a label of your
        choice to one of those, or to arguments of `regulator` for that case alone, such as
        `{"policy": "greedy", "gain_period": 5}`.
    steps : int, optional
        The length of each run; by default what the problem's data allow, or else 100.
    seed : int, default 0
        Settles the start and the noise, which are the same for all cases.
    **options
        The arguments of `regulator` that all cases share. `actuators=K` is required, here or in each case.
        With `edit=`, each case's diagram is changed before its run, unless the case has an edit of its own.

    Attributes
    ----------
    cases : dict
        For each label, the arguments of `regulator`, with the shared ones.

    Examples
    --------
    >>> from netloop import Experiment, Problem
    >>> cases = {"quick": "one-step", "slow": {"policy": "one-step", "architecture_period": 5}}
    >>> list(Experiment(Problem([[1.1, 0], [0, 1.1]]), cases, actuators=1, steps=10).run())
    ['quick', 'slow']
    """

    def run(self, *, checkpoints: PathLike | None = None) -> Comparison:
        """Check every case, and then run them all.

        After Ctrl-C or a block's failure, the exception's `runs` holds what was computed.

        Parameters
        ----------
        checkpoints : str or path, optional
            A folder that keeps each case's progress, so that the same call goes on after an interruption.
            It is refused for an `OutsidePlant`.

        Returns
        -------
        Comparison
            The `Run` of each label.
        """
        return self._run(self._built(), checkpoints)

    def _run(self, regulators: dict[str, Built], checkpoints: PathLike | None) -> Comparison:
        if checkpoints is not None and isinstance(self.problem, OutsideProblem):
            raise InputError(NO_CHECKPOINT)
        folder, runs = None if checkpoints is None else make_folder(checkpoints), {}
        for label, stem in file_stems(self.cases).items():
            try:
                runs[label] = regulators[label].run(self.seed, folder and folder / f"{stem}.checkpoint")
            except BrokenOff as ending:
                if ending.run is not None:
                    runs[label + UNFINISHED] = ending.run
                ending.runs = Comparison(self, runs) if runs else None
                raise
        return Comparison(self, runs)


def compare(
    problem: Problem | OutsidePlant,
    policies: Policies,
    *,
    steps: int | None = None,
    seed: int = 0,
    actuators: int | Limits | None = None,
    sensors: int | Limits | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    sensor_period: int | None = None,
    preview: bool = False,
    probing: Probe | float = 0.0,
    model: Problem | None = None,
    solver: str = "auto",
    links: Links | None = None,
    sensor_channel: Channel | None = None,
    actuator_channel: Channel | None = None,
    edit: Edit | None = None,
    **options: Any,
) -> Comparison:
    """Run several policies from the same state and under the same noise.

    Every case is checked before any is run. After Ctrl-C or a block's failure, the exception's `runs` holds what
    was computed.

    Parameters
    ----------
    problem : Problem or OutsidePlant
        The plant, by whose costs the runs are charged. An `OutsidePlant` needs a `model`.
    policies : str, list or dict
        Names in `POLICIES`, `Policy` objects or functions of the readings, in a list or as "a,b". Each is labelled
        by its name. A dict gives each case a label, and may give it options of its own, which override those
        below, as in `{"slow": {"policy": "greedy", "architecture_period": 5}}`. A case that names no policy has
        "lookahead".
    steps : int, optional
        The length of each run; by default what the problem's data allow, or else 100.
    seed : int, default 0
        Settles the start and the noise, which are the same for all cases.
    actuators : int or Limits
        K, the number of active actuators, or their `Limits`. It is required, unless each case has its own, or a
        `Fixed` policy that names them.
    sensors : int or Limits, optional
        L, the number of active sensors, or their `Limits`, for output feedback. By default the state is known.
    estimator : str or Block, default "known"
        "known" takes the model as exact, and "adaptive" learns how the plant differs. `regulator` lists the others.
    estimation_period, architecture_period, gain_period, sensor_period : int, optional
        As for `regulator`. By default all is done on every tick.
    preview, probing, model, solver : optional
        As for `regulator`.
    links : Links, optional
        Which nodes' states each actuator may use. By default it may use all. See docs/method/links.md.
    sensor_channel, actuator_channel : Channel, optional
        A link that loses, delays or rounds the readings, or the commands. The filter and the designer allow for it.
        See docs/method/channels.md.
    edit : callable, optional
        A function that changes each case's wired `Diagram` before its run. A case's own takes its place, and
        None there leaves that case unedited. See docs/how-to/diagrams/edit-the-regulator.md.
    **options
        A name that `regulator` does not have is refused, with a hint.

    Returns
    -------
    Comparison
        It maps each label to its `Run`, and prints as the table of costs.

    Examples
    --------
    >>> from netloop import Problem, compare
    >>> runs = compare(Problem([[0.5, 0], [0, 1.2]], x0=[1, 1]), "fixed,lookahead", actuators=1, steps=20)
    >>> runs["fixed"].cost > 100 * runs["lookahead"].cost
    True
    """
    return Experiment(problem, policies, steps=steps, seed=seed, **given_options(locals())).run()
