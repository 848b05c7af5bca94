"""One run of a user's simulator or a Gymnasium environment, behind one interface."""

from __future__ import annotations

import inspect
import warnings
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from graphs.errors import InputError
from graphs.values import real_numbers

from ...problems.devices import Devices
from ...problems.goals import Box
from ..extras import asked_for
from .reader import Reader

_REMEDIES = {
    "truncated": "lengthen the episode, as with gymnasium.make(..., max_episode_steps=N)",
    "terminated": "give the model state_limits, if a state left its range",
    "done": "lengthen the episode, or give the model state_limits",
}


class Simulator:
    """Makes and resets it. `y` and `reward` are its latest answer, which is read for the `sensors`, if any are given.

    `ending` says why it can take no further step, and what to do about that. It is closed at the latest when this
    object is dropped, as some simulators allow only one run at a time.
    """

    _inputs_name = "the environment's action"
    _limits_name = "the environment's action space"

    def __init__(self, make: Callable[[int], Any], seed: int, sensors: Devices | None = None) -> None:
        self.instance = instance = make(seed)
        self.close = weakref.finalize(self, _close, instance)
        self.reader, self.steps = Reader(sensors), 0
        self.reward: float | None = None
        self.ending: str | None = None
        self._overrun = False  # whether a step was due after the ending
        try:
            if lacking := [name for name in ("reset", "step") if not callable(getattr(instance, name, None))]:
                raise InputError(
                    f"make(seed) gave a {type(instance).__name__}, which has no {lacking[0]}(). Return a Gymnasium "
                    "environment, or an object whose reset() and step(u) return the readings."
                )
            self._actions = _continuous_actions(instance)
            first = _seeded_reset(instance, seed)
            self.y = self._read(first[0] if _ends_in_info(first, 2) else first, "reset()")
        except BaseException:
            self.close()
            raise

    @property
    def input_limits(self) -> Box | None:
        """Those of an environment's action space."""
        if self._actions is None:
            return None
        return np.ravel(self._actions.low).astype(float), np.ravel(self._actions.high).astype(float)

    def require_inputs(self, count: int, whose: str) -> None:
        if (limits := self.input_limits) is not None and len(limits[0]) != count:
            raise InputError(
                f"{self._inputs_name} has {len(limits[0])} entries, and {whose} has {count}. Give one for each."
            )

    def accepted(self, u: np.ndarray) -> np.ndarray:
        """The nearest input that it takes, or a row of them for each row of u."""
        limits = self.input_limits
        return u.copy() if limits is None else np.clip(u, *limits)

    def step(self, u: np.ndarray, note: Callable[[str], None]) -> None:
        """Advance by one tick, and `note` what did not go as asked."""
        if self.ending:
            raise InputError(self.ending)
        self.require_inputs(len(u), "u")
        action = self.accepted(u)
        # A bound in single precision is no breach.
        if (limits := self.input_limits) and (changed := ~np.isclose(action, u, 1e-6, 0, True)).any():
            at_limit = (u < limits[0]) | (u > limits[1]) | (np.abs(action - u) > 1)
            if (changed & at_limit).any():
                note(f"u was clipped to {self._limits_name}. Give the model those input_limits")
            if (changed & ~at_limit).any():
                note("u was rounded, as the simulator takes whole numbers")
        self.steps += 1
        self.y = self._read(self._advance(action, note), "step(u)")

    def step_unless_ended(self, u: np.ndarray, note: Callable[[str], None]) -> None:
        """For a run of unknown length. Its last step is never read, so the error is left to `require_current`."""
        self._overrun = self.ending is not None
        if not self._overrun:
            self.step(u, note)

    def require_current(self) -> None:
        """Refuse to go on with old readings."""
        if self._overrun:
            raise InputError(self.ending)

    def _advance(self, action: np.ndarray, note: Callable[[str], None]) -> Any:
        if self._actions is not None:
            action = action.reshape(self._actions.shape).astype(self._actions.dtype)
        answer = self.instance.step(action)
        if not (_ends_in_info(answer, 5) or _ends_in_info(answer, 4)):  # the older Gym has one flag, `done`
            return answer
        observation, reward, *flags, _ = answer
        self.reward = real_numbers("the reward", reward).item()
        if any(flags):
            why = "done" if len(flags) == 1 else "terminated" if flags[0] else "truncated"
            self.ending = (
                f"the simulator ended its episode after {self.steps} steps ({why}). Run fewer steps, "
                f"or {_REMEDIES[why]}."
            )
        return observation

    def __deepcopy__(self, memo: Any) -> Simulator:
        return self  # as a signal it is a handle

    def _read(self, observation: Any, call: str) -> np.ndarray:
        if observation is None:
            raise InputError(f"the simulator's {call} returned None. Let it return the readings.")
        is_environment = getattr(self.instance, "observation_space", None) is not None
        if is_environment and not isinstance(observation, Mapping):
            observation = _flat(observation)
        return self.reader.read(observation)


def _flat(observation: Any) -> np.ndarray:
    """An element of a Box of any shape, or of a Tuple of spaces."""
    if isinstance(observation, Mapping):
        observation = tuple(observation[key] for key in sorted(observation))
    return (
        np.concatenate([*map(_flat, observation)])
        if isinstance(observation, tuple)
        else np.ravel(observation)
    )


def _seeded_reset(instance: Any, seed: int) -> Any:
    """The first answer. The seed goes to `reset` if that takes it, by name or among any keywords."""
    core = getattr(instance, "unwrapped", instance)
    if getattr(core, "_np_random", False) is None:  # still unseeded, and a wrapper may not hand the seed on
        core.np_random = np.random.default_rng(seed)
    if asked_for(instance.reset, "seed"):
        return instance.reset(seed=seed)
    if _takes_any_keyword(instance.reset):
        try:
            return instance.reset(seed=seed)
        except TypeError as error:  # it may hand its keywords on to a reset that takes none
            if "keyword argument" not in str(error):
                raise
    if hasattr(instance, "action_space") and callable(getattr(instance, "seed", None)):  # the older Gym
        instance.seed(seed)
    return instance.reset()


def _takes_any_keyword(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):  # a compiled function need not tell
        return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())
    return False


def _close(instance: Any) -> None:
    """An error here would cost the caller a finished run, or hide why it failed."""
    try:
        if callable(getattr(instance, "close", None)):
            instance.close()
    except Exception as error:
        warnings.warn(f"The simulator did not close properly. {type(error).__name__}: {error}", stacklevel=2)


def _ends_in_info(answer: Any, length: int) -> bool:
    return isinstance(answer, tuple) and len(answer) == length and isinstance(answer[-1], Mapping)


def _continuous_actions(instance: Any) -> Any:
    if getattr(instance, "num_envs", 1) != 1:
        raise InputError("make(seed) gave a vector of environments. Give one, as from gymnasium.make(name).")
    space = getattr(instance, "action_space", None)
    if space is not None and not (hasattr(space, "low") and np.dtype(space.dtype).kind == "f"):
        raise InputError(
            f"the environment's action space is {space}, but inputs are real numbers. "
            "Wrap it so that it takes a Box of floats."
        )
    return space
