"""Node, Link and Repair: named tuples that keep their length when they gain a field."""

from collections.abc import Hashable
from operator import is_not
from typing import Any, ClassVar, NamedTuple, Self

FUNCTION, INFRASTRUCTURE = LAYERS = ("function", "infrastructure")


class _Extended(tuple[Any, ...]):
    """Adds fields outside the tuple, as `os.stat_result` does. Their defaults are attributes of the class."""

    __slots__ = ()
    _added: ClassVar[tuple[str, ...]] = ()
    _defaults: ClassVar[tuple[Any, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._defaults = tuple(getattr(cls, name) for name in cls._added)

    @classmethod
    def _new(cls, fields: tuple[Any, ...], added: tuple[Any, ...]) -> Self:
        record = tuple.__new__(cls, fields)
        if any(map(is_not, added, cls._defaults)):  # most records of a large network need no dictionary
            for name, value, default in zip(cls._added, added, cls._defaults, strict=True):
                if value is not default:
                    record.__dict__[name] = value
        return record

    def _changed(self) -> dict[str, Any]:
        pairs = zip(self._added, self._defaults, strict=True)
        return {name: value for name, default in pairs if (value := getattr(self, name)) != default}

    def _compared(self) -> dict[str, Any]:
        return self._changed()

    def _asdict(self) -> dict[str, Any]:
        """The fields of the tuple, and each added one that is not at its default."""
        return dict(zip(self._fields, self, strict=True)) | self._changed()  # type: ignore[attr-defined]

    def _replace(self, /, **changes: Any) -> Self:
        fields = self._asdict()
        if unknown := changes.keys() - fields.keys() - set(self._added):
            raise ValueError(f"Got unexpected field names: {sorted(unknown)!r}")
        return type(self)(**fields | changes)

    __replace__ = _replace

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; use _replace")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple):
            return NotImplemented
        theirs = other._compared() if isinstance(other, _Extended) else {}
        return tuple.__eq__(self, other) and self._compared() == theirs

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


class _NodeTuple(NamedTuple):
    id: Hashable
    utility: Any = 1
    demand: Any = 1
    control: bool = False
    name: str | None = None
    position: tuple[float, float] | None = None
    layer: str | None = None


class Node(_Extended, _NodeTuple):
    """A node of the network. It unpacks as a tuple of its first 7 fields.

    Args:
        id: any hashable value that no other node has.
        utility: the service that it gives in a step while it works.
        demand: the work that its repair takes; 0 means undamaged.
        control: whether it is a source of service.
        name: what reports call it.
        position: where maps draw it, as (x, y) or (longitude, latitude).
        layer: `function` or `infrastructure`, in a network of two layers.
        chance: how likely it is to be damaged at all, from 0 to 1.
        supply: under `flow` and `dc`, the most that a control node gives; None for no limit.
        load: under `flow` and `dc`, what it needs to give its whole utility; None for as much as its utility.
        skill: under a roster, the skill that its repair needs.
        crew: under a roster, the name of the only crew that may repair it.
        not_before: under a roster, the earliest start of its repair, in steps from 0.
        equipment: whether it stands for a generator, a load or a transformer's star point beside the model's buses.
    """

    _added = ("chance", "supply", "load", "skill", "crew", "not_before", "equipment")
    chance: Any = 1
    supply: Any = None
    load: Any = None
    skill: str | None = None
    crew: str | None = None
    not_before: Any = 0
    equipment: bool = False

    def __new__(
        cls,
        id: Hashable,
        utility: Any = 1,
        demand: Any = 1,
        control: bool = False,
        name: str | None = None,
        position: tuple[float, float] | None = None,
        layer: str | None = None,
        chance: Any = 1,
        supply: Any = None,
        load: Any = None,
        skill: str | None = None,
        crew: str | None = None,
        not_before: Any = 0,
        equipment: bool = False,
    ) -> Self:
        fields = id, utility, demand, control, name, position, layer
        return cls._new(fields, (chance, supply, load, skill, crew, not_before, equipment))


class _LinkTuple(NamedTuple):
    source: Hashable
    target: Hashable
    demand: Any = 0
    supporter: Hashable | None = None


class Link(_Extended, _LinkTuple):
    """An undirected link. It unpacks as a tuple of its first 4 fields.

    Args:
        source: the id of one end.
        target: the id of the other end.
        demand: the work that its repair takes; a link with a demand is cut.
        supporter: between two layers, the end that supports the other; None for a mutual dependency.
        chance: how likely it is to be cut at all, from 0 to 1.
        id: its own label, such as a pipe's number. Links that differ in nothing else are equal.
        capacity: under `flow` and `dc`, the most that it carries either way; None for no limit.
        reactance: under `dc`, in any unit that all links share. 0 joins its ends as a closed switch does.
        controllable: under `dc`, its flow is set by an operator and not by a reactance, as on a DC line.
        skill: under a roster, the skill that its repair needs.
        crew: under a roster, the name of the only crew that may repair it.
        not_before: under a roster, the earliest start of its repair, in steps from 0.
    """

    _added = ("chance", "id", "capacity", "reactance", "controllable", "skill", "crew", "not_before")
    chance: Any = 1
    id: Hashable | None = None
    capacity: Any = None
    reactance: Any = None
    controllable: bool = False
    skill: str | None = None
    crew: str | None = None
    not_before: Any = 0

    def __new__(
        cls,
        source: Hashable,
        target: Hashable,
        demand: Any = 0,
        supporter: Hashable | None = None,
        chance: Any = 1,
        id: Hashable | None = None,
        capacity: Any = None,
        reactance: Any = None,
        controllable: bool = False,
        skill: str | None = None,
        crew: str | None = None,
        not_before: Any = 0,
    ) -> Self:
        added = chance, id, capacity, reactance, controllable, skill, crew, not_before
        return cls._new((source, target, demand, supporter), added)

    def _compared(self) -> dict[str, Any]:
        return {name: value for name, value in self._changed().items() if name != "id"}


class _EndsTuple(NamedTuple):
    source: Hashable
    target: Hashable


class ParallelLink(_Extended, _EndsTuple):
    """How a plan names a further cut link between two nodes; the cheapest is the plain pair of its ends.

    It unpacks as (source, target), and its `id` tells it from the others.
    """

    _added = ("id",)
    id: Hashable | None = None

    def __new__(cls, source: Hashable, target: Hashable, id: Hashable | None = None) -> Self:
        return cls._new((source, target), (id,))


class _RepairTuple(NamedTuple):
    element: Hashable
    start_step: int
    finish_step: int
    restored: list[Hashable]


class Repair(_Extended, _RepairTuple):
    """One repair of a plan. It unpacks as a tuple of its first 4 fields.

    Args:
        element: a node's id, or the two ends of a cut link.
        start_step: the first step in which it gets work.
        finish_step: the step in which it ends, and from which it counts.
        restored: the nodes whose service is wholly back when it ends.
        crew: the number of its crew, from 1; under a roster, in the roster's order.
    """

    _added = ("crew",)
    crew: int = 1

    def __new__(
        cls, element: Hashable, start_step: int, finish_step: int, restored: list[Hashable], crew: int = 1
    ) -> Self:
        return cls._new((element, start_step, finish_step, restored), (crew,))
