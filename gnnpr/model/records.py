"""Node, Link and Repair: named tuples that keep their length when they gain a field."""

from collections.abc import Hashable
from typing import Any, ClassVar, NamedTuple, Self


class _Extended(tuple[Any, ...]):
    """Adds fields outside the tuple, as `os.stat_result` does. Their defaults are attributes of the class."""

    __slots__ = ()
    _added: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _new(cls, fields: tuple[Any, ...], *added: object) -> Self:
        record = tuple.__new__(cls, fields)
        for name, value in zip(cls._added, added, strict=True):
            if value is not getattr(cls, name):
                record.__dict__[name] = value
        return record

    def _changed(self) -> dict[str, Any]:
        return {name: value for name in self._added if (value := getattr(self, name)) != getattr(type(self), name)}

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
    """`utility` is the service a step while it works, and `demand` the repair work: 0 means undamaged.

    It unpacks as a tuple of 7. `chance`, from 0 to 1, is how likely it is to be damaged at all.
    """

    _added = ("chance",)
    chance: Any = 1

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
    ) -> Self:
        return cls._new((id, utility, demand, control, name, position, layer), chance)


class _LinkTuple(NamedTuple):
    source: Hashable
    target: Hashable
    demand: Any = 0
    supporter: Hashable | None = None


class Link(_Extended, _LinkTuple):
    """A link with a `demand` is cut. Between layers it is a dependency, mutual unless `supporter` names one end.

    It unpacks as a tuple of 4. `chance` is as for a Node, and `id` is the link's own, such as a pipe's number.
    That id is only a label: links that differ in nothing else are equal.
    """

    _added = ("chance", "id")
    chance: Any = 1
    id: Hashable | None = None

    def __new__(
        cls,
        source: Hashable,
        target: Hashable,
        demand: Any = 0,
        supporter: Hashable | None = None,
        chance: Any = 1,
        id: Hashable | None = None,
    ) -> Self:
        return cls._new((source, target, demand, supporter), chance, id)

    def _compared(self) -> dict[str, Any]:
        return {} if self.chance == 1 else {"chance": self.chance}


class _RepairTuple(NamedTuple):
    element: Hashable
    start_step: int
    finish_step: int
    restored: list[Hashable]


class Repair(_Extended, _RepairTuple):
    """One repair, and the nodes that begin to work when it ends. It unpacks as a tuple of 4; `crew` counts from 1."""

    _added = ("crew",)
    crew: int = 1

    def __new__(
        cls, element: Hashable, start_step: int, finish_step: int, restored: list[Hashable], crew: int = 1
    ) -> Self:
        return cls._new((element, start_step, finish_step, restored), crew)
