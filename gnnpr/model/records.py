"""The words that all packages share: nodes, links, jobs and repairs, and the names of layers and of rules."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gnnpr.errors import InputError, did_you_mean

FUNCTION, INFRASTRUCTURE = LAYERS = ("function", "infrastructure")

NAMED_RULES = ("connected", "flow", "dc", "pressure", "feeder", "traffic")
CONNECTED, FLOW, DC, PRESSURE, FEEDER, TRAFFIC = NAMED_RULES
OWN = "own"  # a function of the user's
DESCRIPTIONS = {
    CONNECTED: "under connectivity",
    FLOW: "under flow limits",
    DC: "under a DC power flow",
    PRESSURE: "under water pressure",
    TRAFFIC: "for the traffic carried",
    FEEDER: "with the feeders' switching",
    OWN: "under the given simulator",
}
LEAK, BREAK = "leak", "break"
ServiceRule = str | Callable[[frozenset[Any]], Any]


class Stage(NamedTuple):
    """A job that comes before a repair, such as clearing the trees from a line.

    Its fields mean what those of a `Node` do. One with no `demand` is done, and keeps its place in the numbering.
    """

    demand: Any
    skill: Any = None
    crew: str | None = None
    not_before: Any = 0
    after: Any = ()
    priority: Any = None
    deadline: Any = None
    spread: float = 0
    task: str | None = None


@dataclass(frozen=True)
class StageOf:
    """How a plan names one of an element's `earlier_stages`. The repair itself has the element's own name.

    Args:
        element: a node's id, or the two ends of a cut link.
        stage: its place among them, from 1.
    """

    element: Hashable
    stage: int


class Node(NamedTuple):
    """A node of the network.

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
        skill: under a roster, the skill that its repair needs, or a list of skills, all of which it needs.
        crew: under a roster, the name of the only crew that may repair it.
        not_before: under a roster, the earliest start of its repair, in steps from 0.
        equipment: whether it stands for a generator, a load or a transformer's star point beside the model's buses.
        hosts: under `traffic`, the network functions that run on it.
        reactive_load: under `feeder`, in Mvar; negative for a capacitor. `load` is then in MW.
        generation: under `feeder`, the MW that it feeds in while it is live. It cannot feed an island.
        voltage: under `feeder`, what a control node holds, per unit; None for 1.
        customers: under `feeder`, how many it has.
        earlier_stages: the jobs that come before its repair, in turn, each a `Stage`.
        after: a list of nodes and links, named as in a plan. Its repair starts only when theirs have ended.
        priority: of its repair, from 1 for the most urgent; None for the least.
        deadline: by when its repair should end, in steps from 0.
        spread: the standard deviation of its repair's work, as a share of the mean, which is `demand`.
        task: what reports call its repair, to tell it from its earlier stages.
        damage_type: under `pressure`, `leak` or `break`. With none and no opening, it is shut from the start.
        leak_area: under `pressure`, the opening through which it loses water, in m².
    """

    id: Hashable
    utility: Any = 1
    demand: Any = 1
    control: bool = False
    name: str | None = None
    position: tuple[float, float] | None = None
    layer: str | None = None
    chance: Any = 1
    supply: Any = None
    load: Any = None
    skill: Any = None
    crew: str | None = None
    not_before: Any = 0
    equipment: bool = False
    hosts: tuple[str, ...] = ()
    reactive_load: Any = None
    generation: Any = None
    voltage: Any = None
    customers: Any = None
    earlier_stages: Any = ()
    after: Any = ()
    priority: Any = None
    deadline: Any = None
    spread: float = 0
    task: str | None = None
    damage_type: str | None = None
    leak_area: Any = None


class Switch(NamedTuple):
    """A switch or a valve, at one end of a link.

    Args:
        id: its own label. It is damaged if a damaged node, or its link, has the same.
        node: the id of that end.
        closed: whether a switch conducts in the normal state. A valve's positions are not read.
        closed_now: whether it conducts as the plan begins; None for as in the normal state.
    """

    id: Hashable
    node: Hashable
    closed: bool = True
    closed_now: bool | None = None


class Link(NamedTuple):
    """An undirected link.

    Args:
        source: the id of one end.
        target: the id of the other end.
        demand: the work that its repair takes; a link with a demand is cut.
        supporter: between two layers, the end that supports the other; None for a mutual dependency.
        chance: how likely it is to be cut at all, from 0 to 1.
        id: its own label, such as a pipe's number. Links that differ in nothing else are equal.
        capacity: under `flow`, `dc` and `traffic`, the most that it carries either way; None for no limit.
        reactance: under `dc`, in any unit that all links share. 0 joins its ends as a closed switch does.
        controllable: under `dc`, its flow is set by an operator and not by a reactance, as on a DC line.
        skill: under a roster, the skill that its repair needs, or a list of skills, all of which it needs.
        crew: under a roster, the name of the only crew that may repair it.
        not_before: under a roster, the earliest start of its repair, in steps from 0.
        one_way: under `flow` and `dc`, it carries only from its source to its target.
        switches: under `feeder` and `pressure`, the switches or valves at its ends.
        resistance: under `feeder`, per unit on 100 MVA, as `reactance` then is. `capacity` is then in MVA.
        susceptance: under `feeder`, its whole charging, in the same units.
        ratio: under `feeder`, a transformer's voltage at its source over that at its target, per unit and at no load.
        earlier_stages: the jobs that come before its repair, in turn, each a `Stage`.
        after: a list of nodes and links, named as in a plan. Its repair starts only when theirs have ended.
        priority: of its repair, from 1 for the most urgent; None for the least.
        deadline: by when its repair should end, in steps from 0.
        spread: the standard deviation of its repair's work, as a share of the mean, which is `demand`.
        task: what reports call its repair, to tell it from its earlier stages.
        damage_type: under `pressure`, `leak` or `break`. With none and no opening, it is shut from the start.
        leak_area: under `pressure`, the opening through which it loses water, in m².
    """

    source: Hashable
    target: Hashable
    demand: Any = 0
    supporter: Hashable | None = None
    chance: Any = 1
    id: Hashable | None = None
    capacity: Any = None
    reactance: Any = None
    controllable: bool = False
    skill: Any = None
    crew: str | None = None
    not_before: Any = 0
    one_way: bool = False
    switches: tuple[Switch, ...] = ()
    resistance: Any = None
    susceptance: Any = None
    ratio: Any = None
    earlier_stages: Any = ()
    after: Any = ()
    priority: Any = None
    deadline: Any = None
    spread: float = 0
    task: str | None = None
    damage_type: str | None = None
    leak_area: Any = None

    @property
    def is_open(self) -> bool:
        """Whether it is a tie, which carries nothing in the normal state, and nothing ever but under `feeder`."""
        return not all(switch.closed for switch in self.switches)

    def __eq__(self, other: object) -> bool:
        return tuple(self) == (tuple(other._replace(id=self.id)) if isinstance(other, Link) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:2])


class _Ends(NamedTuple):
    source: Hashable
    target: Hashable


class ParallelLink(_Ends):
    """How a plan names a further cut link between two nodes; the cheapest is the plain pair of its ends.

    It unpacks as (source, target), and its `id` tells it from the others.
    """

    id: Hashable | None

    def __new__(cls, source: Hashable, target: Hashable, id: Hashable | None = None) -> Self:
        link = super().__new__(cls, source, target)
        link.id = id
        return link

    def __eq__(self, other: object) -> bool:
        return tuple.__eq__(self, other) is True and self.id == getattr(other, "id", None)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __repr__(self) -> str:
        return f"ParallelLink(source={self.source!r}, target={self.target!r}, id={self.id!r})"


class Repair(NamedTuple):
    """One repair of a plan.

    Args:
        element: a node's id, or the two ends of a cut link.
        start_step: the first step in which it gets work.
        finish_step: the step in which it ends, and from which it counts.
        restored: the nodes whose service is wholly back when it ends.
        crew: the number of its crew, from 1; under a roster, in the roster's order.
        stage: its number among the element's jobs, from 1; None where the element has no earlier stages.
    """

    element: Hashable
    start_step: int
    finish_step: int
    restored: list[Hashable]
    crew: int = 1
    stage: int | None = None


class Job(NamedTuple):
    """What a crew is sent to do. Timing knows only jobs, and service only the elements that they mend."""

    id: Hashable  # as plans and the travel times name it: its element, or a StageOf that
    mends: int  # the number of its element
    work: int  # in the unit of the problem's Counts
    skill: Any
    crew: str | None
    not_before: Any
    record: Any = None  # the Node, Link or Stage that states it
    stage: int | None = None  # as in a Repair


def link_name(ends: Sequence[Hashable]) -> str:
    return f"the link {ends[0]!r} – {ends[1]!r}"


def name_of(item: Node | Link) -> str:
    return f"node {item.id!r}" if isinstance(item, Node) else link_name(item)


def stated(item: Any) -> dict[str, Any]:
    """The fields that are not at their default."""
    defaults = item._field_defaults
    return {name: value for name, value in item._asdict().items() if name not in defaults or value != defaults[name]}


def skills_of(item: Node | Link | Job) -> frozenset[str]:
    """All that the crew must have. A Problem keeps one `skill` as text, and several as a sorted tuple."""
    return frozenset([item.skill] if isinstance(item.skill, str) else item.skill or ())


def checked_service(service: object) -> ServiceRule:
    """Raises InputError unless it is the name of a rule, or a function."""
    if callable(service) or (isinstance(service, str) and service in NAMED_RULES):
        return service
    hint = did_you_mean(str(service), NAMED_RULES) or f" Use {', '.join(NAMED_RULES)} or, in Python, a function."
    raise InputError(f"no rule of service is called {service!r}.{hint}")
