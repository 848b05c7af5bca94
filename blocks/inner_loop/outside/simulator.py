"""One run of a user's simulator or a Gymnasium environment, behind one interface."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from graphs.errors import InputError

from ..extras import asked_for


class Simulator:
    """Makes and resets it. `readings` and `reward` are its latest answer, and `ended` says that it has no more.

    It is closed at the latest when this object is dropped, as some simulators allow only one run at a time.
    """

    def __init__(self, make: Callable[[int], Any], seed: int) -> None:
        self.instance = instance = make(seed)
        self.close = weakref.finalize(self, getattr(instance, "close", None) or int)
        try:
            if lacking := [name for name in ("reset", "step") if not callable(getattr(instance, name, None))]:
                raise InputError(
                    f"make(seed) gave a {type(instance).__name__}, which has no {lacking[0]}(). Return a Gymnasium "
                    "environment, or an object whose reset() and step(u) return the readings."
                )
            self._actions = _continuous_actions(instance)
            first = instance.reset(**dict.fromkeys(asked_for(instance.reset, "seed"), seed))
        except BaseException:
            self.close()
            raise
        self.readings = self._flat(first[0] if _ends_in_info(first, 2) else first, "reset()")
        self.reward: float | None = None
        self.ended, self.steps = False, 0

    @property
    def input_limits(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Those of an environment's action space."""
        if self._actions is None:
            return None
        return np.ravel(self._actions.low).astype(float), np.ravel(self._actions.high).astype(float)

    def step(self, u: np.ndarray) -> bool:
        """Advance by one tick. Says whether u had to be clipped to the action space."""
        if self.ended:
            raise InputError(
                f"the simulator ended its episode after {self.steps} steps. Run fewer steps, or lengthen the "
                "episode, as with gymnasium.make(..., max_episode_steps=N). "
                "If a state left its range, give the model state_limits."
            )
        action, clipped = u.copy(), False
        if (limits := self.input_limits) is not None:
            if len(u) != len(limits[0]):
                raise InputError(
                    f"u has {len(u)} entries, and the environment's action has {len(limits[0])}."
                )
            action = np.clip(u, *limits)
            clipped = not np.allclose(
                action, u, rtol=1e-6, atol=0
            )  # a bound in single precision is no breach
            action = action.reshape(self._actions.shape).astype(self._actions.dtype)
        answer = self.instance.step(action)
        if _ends_in_info(answer, 5) or _ends_in_info(answer, 4):
            answer, self.reward, self.ended = answer[0], float(answer[1]), any(map(bool, answer[2:-1]))
        self.readings, self.steps = self._flat(answer, "step(u)"), self.steps + 1
        return clipped

    def __deepcopy__(self, memo: Any) -> Simulator:
        return self  # as a signal it is a handle

    def _flat(self, observation: Any, call: str) -> Any:
        if observation is None:
            raise InputError(f"the simulator's {call} returned None. Let it return the readings.")
        if getattr(self.instance, "observation_space", None) is None or isinstance(observation, Mapping):
            return observation
        return (
            np.concatenate([*map(np.ravel, observation)])
            if isinstance(observation, tuple)
            else np.ravel(observation)
        )


def _ends_in_info(answer: Any, length: int) -> bool:
    return isinstance(answer, tuple) and len(answer) == length and isinstance(answer[-1], Mapping)


def _continuous_actions(instance: Any) -> Any:
    space = getattr(instance, "action_space", None)
    if space is not None and not (hasattr(space, "low") and np.dtype(space.dtype).kind == "f"):
        raise InputError(
            f"the environment's action space is {space}, but inputs are real numbers. "
            "Wrap it so that it takes a Box of floats."
        )
    return space
