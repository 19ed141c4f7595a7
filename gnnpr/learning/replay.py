"""Experience replay, and its form in a checkpoint: tensors only."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from gnnpr.learning.features import Float32Array
from gnnpr.learning.state import Feedback

_LEAST_ERROR, _MOST_ERROR, _SHARPNESS = 0.003, 0.3, 0.7  # a priority is the clipped error to this power
_UNRATED = 0.03  # the error that a new transition is taken to have, beside any that is known
_NEW_FACTOR = 2.0  # on its priority, until it has been drawn


class Transition(NamedTuple):
    observation: Any
    action: Any
    feedback: Feedback
    following: Any  # the next observation; unused where the discount is 0


class Replay:
    """The latest `capacity` transitions. If `prioritised`, those with the higher `priorities` are drawn more often."""

    def __init__(self, capacity: int, observation_type: type, action_type: type, prioritised: bool = False) -> None:
        self.capacity = capacity
        self.added = 0
        self.priorities = np.ones(capacity) if prioritised else None
        self._observation_type, self._action_type = observation_type, action_type
        self._transitions: list[Transition] = []

    def add(self, transition: Transition, error: float | None = None) -> None:
        """`error` is the regret of the network's own choice, where it made one."""
        position = self.added % self.capacity
        self._transitions[position : position + 1] = [transition]
        if self.priorities is not None:
            self.priorities[position] = _NEW_FACTOR * _priorities(_MOST_ERROR if error is None else error + _UNRATED)
        self.added += 1

    def sample(self, size: int, rng: np.random.Generator, steps: int = 1, stride: int = 1) -> list[Transition]:
        """Each spans up to `steps` actions. Those of one episode were added `stride` apart."""
        if self.priorities is None:
            self._drawn = rng.integers(len(self._transitions), size=size)
        else:
            sums = np.cumsum(self.priorities[: len(self._transitions)])
            self._drawn = np.searchsorted(sums, sums[-1] * rng.random(size))
        return [self._spanning(position, steps, stride) for position in self._drawn.tolist()]

    def _spanning(self, position: int, steps: int, stride: int) -> Transition:
        """With the discounted rewards of the next actions, as far as they are known, and the state after them."""
        item, newer = self._transitions[position], (self.added - 1 - position) % self.capacity
        for ahead in range(stride, min(steps * stride, newer + 1), stride):
            later, (reward, discount) = self._transitions[(position + ahead) % self.capacity], item.feedback[:2]
            if not discount or not np.array_equal(later.observation[0], item.following[0]):  # an episode was left out
                break
            reward, discount = reward + discount * later.feedback.reward, discount * later.feedback.discount
            item = Transition(*item[:2], item.feedback._replace(reward=reward, discount=discount), later.following)
        return item

    def rate_last_sample(self, errors: Float32Array) -> None:
        """Most states are easy, and the few in which the network still errs teach the most."""
        if self.priorities is not None:
            self.priorities[self._drawn] = _priorities(errors)

    def state_dict(self) -> dict[str, Any]:
        # One transition's next observation is another's own, so each is stored once.
        seen = {id(state): state for item in self._transitions for state in (item.observation, item.following)}
        number = {key: position for position, key in enumerate(seen)}
        links = [(number[id(item.observation)], number[id(item.following)]) for item in self._transitions]
        return {
            "added": self.added,
            "priorities": None if self.priorities is None else torch.from_numpy(self.priorities),
            "observations": _pack(list(seen.values())),
            "links": torch.tensor(links, dtype=torch.int64),
            "actions": _pack([item.action for item in self._transitions]),
            "feedback": _pack([item.feedback for item in self._transitions]),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        seen = self._unpack(state["observations"], self._observation_type)
        actions, feedback = self._unpack(state["actions"], self._action_type), self._unpack(state["feedback"], Feedback)
        self.added = state["added"]
        if self.priorities is not None:
            self.priorities = state["priorities"].cpu().numpy().copy()
        self._transitions = [
            Transition(seen[own], action, given, seen[following])
            for (own, following), action, given in zip(state["links"].tolist(), actions, feedback, strict=True)
        ]

    def _unpack(self, fields: list[dict[str, Any]], record_type: type) -> list[Any]:
        return list(map(record_type, *map(self._unpack_field, fields))) if fields else []

    def _unpack_field(self, field: dict[str, Any]) -> list[Any]:
        if "fields" in field:
            return self._unpack(field["fields"], self._observation_type)
        if "lengths" in field:
            return [part.cpu().numpy().copy() for part in field["values"].split(field["lengths"].tolist())]
        return field["values"].tolist()


def _priorities(errors: Any) -> Any:
    return np.minimum(errors + _LEAST_ERROR, _MOST_ERROR) ** _SHARPNESS


def _pack(records: Sequence[tuple[Any, ...]]) -> list[dict[str, Any]]:
    """Each field of the records as one tensor, with the lengths of the parts where the field is an array."""
    return [_pack_field(field) for field in zip(*records, strict=True)]


def _pack_field(field: tuple[Any, ...]) -> dict[str, Any]:
    if isinstance(field[0], tuple):
        return {"fields": _pack(field)}
    if isinstance(field[0], np.ndarray):
        lengths = torch.tensor([len(part) for part in field])
        return {"values": torch.from_numpy(np.concatenate(field)), "lengths": lengths}
    return {"values": torch.from_numpy(np.array(field))}
