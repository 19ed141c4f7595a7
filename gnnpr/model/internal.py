"""A Problem's network, checked and numbered. Not public: it may change in any release."""

import logging
import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate, pairwise
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Amount, UnreadChance, exact, in_common_unit, plain, read_chance
from gnnpr.model.records import (
    FUNCTION,
    INFRASTRUCTURE,
    LAYERS,
    Job,
    Link,
    Node,
    ParallelLink,
    Stage,
    StageOf,
    Switch,
    link_name,
    name_of,
)
from gnnpr.model.roster import as_record
from gnnpr.model.rules import Ints, Wiring, adjacency, step_of, works_from

T = TypeVar("T")
_log = logging.getLogger("gnnpr")


class Counts(NamedTuple):
    """Each element's amounts as whole multiples of a unit, unbounded; 0 for an element that is unreachable."""

    utility: list[int]
    utility_unit: Fraction
    demand: list[int]  # of all its stages
    work_unit: Fraction
    arrived: list[int]  # with `rate`, one crew's resources as `step_of` takes them
    rate: int
    tick: Amount = 1  # for a problem in ticks, the steps of its origin that one lasts
    ends_on_ticks: bool = True  # whether they are so fine that every repair ends with one
    lag: Amount = 0  # for a problem in ticks, the share of its origin's first step that they leave out

    @property
    def steps(self) -> int:
        """The steps that one crew needs for all the work."""
        return step_of(sum(self.demand), self.arrived, self.rate)


def count(
    utility: Sequence[Amount], demand: Sequence[Amount], resources: Sequence[Amount], stages: Sequence[Amount] = ()
) -> Counts:
    """The work of the `stages` is whole in its unit too."""
    utilities, utility_unit = in_common_unit(utility)
    work, work_unit = in_common_unit([*demand, *stages, *resources])
    demands, supply = work[: len(demand)], work[-len(resources) :]
    return Counts(utilities, utility_unit, demands, work_unit, [0, *accumulate(supply[:-1])], supply[-1])


class Cache(dict[str, Any]):
    """It pickles empty, since it may hold open simulators."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cache, ()


class Internal(NamedTuple):
    """A problem with its elements numbered: the nodes, then the cut links."""

    elements: tuple[Hashable, ...]
    items: tuple[Node | Link, ...]  # the record of each element
    number_of: dict[Hashable, int]  # each node, by its id
    circuit_elements: Ints  # for each of the problem's circuits, the element that mends it; -1 if it is intact
    beside: frozenset[int]  # the cut links that run beside an intact or an earlier one
    wiring: Wiring
    reachable: NDArray[np.bool_]
    counts: Counts
    cache: Cache
    ordered: bool = False  # whether jobs wait for others. If not, all stages of an element are one job
    urgent: bool = False  # whether priorities or deadlines count

    def derived(self, name: str, make: Callable[[], T]) -> T:
        """What a solver works out from the network and its rule of service, made on first use."""
        if name not in self.cache:
            self.cache[name] = make()
        return self.cache[name]

    @property
    def failed(self) -> Ints:
        """The elements that a plan repairs."""
        return self.derived("failed", lambda: np.flatnonzero([work > 0 for work in self.counts.demand]))

    @property
    def jobs(self) -> list[Job]:
        """The repair of each failed element, in their order, and then all earlier stages."""

        def made() -> list[Job]:
            repairs, earlier = [], []
            for element in self.failed.tolist():
                name, item, work = self.elements[element], self.items[element], self.counts.demand[element]
                stages = item.earlier_stages if self.ordered else ()
                for number, stage in enumerate(stages, 1):
                    if part := int(stage.demand / self.counts.work_unit):
                        earlier.append(_job_of(StageOf(name, number), element, part, stage, number))
                        work -= part
                repairs.append(_job_of(name, element, work, item, len(stages) + 1 if stages else None))
            return repairs + earlier

        return self.derived("jobs", made)

    @property
    def job_numbers(self) -> Ints:
        """What a plan calls each job: a repair has its element's number, and earlier stages follow all elements."""
        stages = len(self.jobs) - len(self.failed)
        return np.append(self.failed, len(self.elements) + np.arange(stages)) if stages else self.failed

    def waits(self) -> dict[int, list[int]]:
        """For each job, from 1, those that must end before it starts. Raises InputError if `after` names nothing."""
        links, waits, stage_before = self._cut_links_by_name(), {}, dict[int, list[int]]()
        repair_of = {element: job for job, element in enumerate(self.failed.tolist(), 1)}
        for number, job in sorted(enumerate(self.jobs, 1), key=lambda entry: entry[1].stage or 0):
            waits[number], stage_before[job.mends] = stage_before.get(job.mends, []), [number]
            for name in job.record.after:
                named = [self.number_of[name]] if name in self.number_of else links.get(name, [])
                if not named and not (isinstance(name, tuple) and self.number_of.keys() >= set(name[:2])):
                    raise InputError(f"{self.name_of(job)} comes after {name!r}, which is neither a node nor a link.")
                if len(named) > 1:  # parallel links, of which this may be one
                    named = [element for element in named if element != job.mends]
                waits[number] += [repair_of[element] for element in named if element in repair_of]
        return waits

    def refuse_circles(self, routes: Iterable[Ints] = ()) -> None:
        """Raise InputError if jobs wait for each other, by themselves or in these routes of `job_numbers`."""
        if not self.ordered:
            return
        waits, what = self.waits(), "jobs"
        for route in routes:
            for before, job in pairwise((np.searchsorted(self.job_numbers, route) + 1).tolist()):
                waits[job], what = [*waits[job], before], "in this plan, jobs"
        try:
            TopologicalSorter(waits).prepare()
        except CycleError as cycle:
            circle = ", after ".join(self.name_of(self.jobs[job - 1]) for job in reversed(cycle.args[1]))
            raise InputError(f"{what} wait in a circle: {circle}.") from None

    def name_of(self, job: Job) -> str:
        name = name_of(self.items[job.mends])
        return f"stage {job.stage} of {name}" if job.stage else name

    def repairs(self, order: Iterable[Any], *, partial: bool = False) -> Ints:
        """A user's order as `job_numbers`. Raises InputError unless it names each failed element once.

        A cut link is (source, target) or (source, target, id). Ends that come again name the next parallel link.
        It may leave out earlier stages, and a `partial` order anything.
        """
        links, demand = self._cut_links_by_name(), self.counts.demand
        stages = {(job.mends, job.stage): k for k, job in enumerate(self.jobs[len(self.failed) :], len(demand))}
        repairs: dict[int, None] = {}
        for item in order:
            key = item.element if isinstance(item, StageOf) else item
            key = tuple(key) if isinstance(key, list) else key
            if not isinstance(key, Hashable) or (key not in self.number_of and key not in links):
                raise InputError(f"the order names {item!r}, which is neither a node nor a cut link of this network.")
            meant = [self.number_of[key]] if key in self.number_of else links[key]
            if isinstance(item, StageOf):
                meant = [stages[element, item.stage] for element in meant if (element, item.stage) in stages]
                if not meant:
                    raise InputError(f"the order names {item!r}, which is not an earlier stage that has work left.")
            number = next((number for number in meant if number not in repairs), None)
            if number is None:
                raise InputError(f"the order names {item!r} twice; keep one.")
            if number < len(demand) and not demand[number]:
                state = "undamaged" if self.reachable[number] else "unreachable"
                raise InputError(f"the order names {item!r}, which is {state}; leave it out.")
            repairs[number] = None
        missing = [] if partial else sorted(set(self.failed.tolist()) - repairs.keys())
        if needed := [repr(self.elements[number]) for number in missing if not self._may_be_left_out(number)]:
            raise InputError(f"the order leaves out {listed(needed)}; it must name everything that has failed.")
        if missing:
            names = listed(repr(self.items[number].id) for number in missing)
            _log.warning("The plan lacks %s, which is a repair of its own; it comes last.", names)
            repairs |= dict.fromkeys(missing)
        return np.array(list(repairs), np.int64)

    def _may_be_left_out(self, element: int) -> bool:
        """Stored plans may be from a release in which a parallel link or a generator was no repair of its own."""
        return element in self.beside or getattr(self.items[element], "equipment", False)

    def _cut_links_by_name(self) -> dict[Hashable, list[int]]:
        numbers: dict[Hashable, list[int]] = {}
        for number in range(len(self.number_of), len(self.elements)):
            link = self.items[number]
            for ends in link[:2], link[1::-1]:
                numbers.setdefault(ends, []).append(number)
                if link.id is not None:
                    numbers[(*ends, link.id)] = numbers[ParallelLink(ends[0], ends[1], link.id)] = [number]
        return numbers


def _job_of(name: Hashable, element: int, work: int, record: Node | Link | Stage, stage: int | None) -> Job:
    return Job(name, element, work, record.skill, record.crew, record.not_before, record, stage)


def numbered(
    nodes: Sequence[Node],
    links: Sequence[Link],
    merged_into: Ints,
    circuit_ends: Ints,
    number_of: dict[Hashable, int],
    resources: Sequence[Amount],
) -> Internal:
    """`links` and `merged_into` are as `merge_parallel` gives them. Raises InputError if jobs wait in a circle."""
    cut = [link for link in links if link.demand]
    is_cut = np.fromiter((bool(link.demand) for link in links), bool, len(links))
    link_elements = np.where(is_cut, len(nodes) + np.cumsum(is_cut) - 1, -1)
    ends = np.empty((len(links), 2), np.int64)  # the lower number first
    ends[merged_into] = np.sort(circuit_ends, axis=1)
    joined = ends.copy()
    for number, link in enumerate(links):
        if link.switches and link.is_open:  # a tie joins nothing, and hangs from the end at which it is closed
            is_open_at_source = (link.source, False) in [(switch.node, switch.closed) for switch in link.switches]
            joined[number] = number_of[link.target if is_open_at_source else link.source]
    wiring = _wiring(nodes, links, joined, link_elements)
    reachable = _reachable(wiring)
    items: tuple[Node | Link, ...] = (*nodes, *cut)
    kept = reachable.tolist()
    utility = [node.utility if reached else 0 for node, reached in zip(nodes, kept, strict=False)] + [0] * len(cut)
    demand = [item.demand if reached else 0 for item, reached in zip(items, kept, strict=True)]
    elements = (*number_of, *_names_of(cut))
    records, stages = [item for item, work in zip(items, demand, strict=True) if work], []
    for element, item in enumerate(items):
        for stage in item.earlier_stages if demand[element] else ():
            demand[element] += stage.demand
            stages.append(stage)
    counts = count(utility, demand, resources, [stage.demand for stage in stages])
    follows_twin = np.flatnonzero((ends[1:] == ends[:-1]).all(axis=1)) + 1
    beside = frozenset(link_elements[follows_twin].tolist())
    ordered = bool(stages) or any(record.after for record in records)
    urgent = any(record.priority or record.deadline is not None for record in records + stages)
    mended = link_elements[merged_into]
    internal = Internal(elements, items, number_of, mended, beside, wiring, reachable, counts, Cache(), ordered, urgent)
    internal.refuse_circles()
    return internal


def _names_of(cut: Sequence[Link]) -> list[Hashable]:
    """Parallel links stand next to each other."""
    names: list[Hashable] = []
    previous: set[Hashable] = set()
    for link in cut:
        ends = {link.source, link.target}
        names.append(ParallelLink(link.source, link.target, link.id) if ends == previous else link[:2])
        previous = ends
    return names


def _wiring(nodes: Sequence[Node], links: Sequence[Link], ends: Ints, cuts: Ints) -> Wiring:
    """A cut link is an element between its ends. `cuts` has each link's element, or -1."""
    sources, targets = ends.T
    size = len(nodes) + int((cuts >= 0).sum())
    control, between_layers, supports = np.zeros(size, bool), np.zeros(len(links), bool), []
    if nodes[0].layer is None:
        control[: len(nodes)] = [node.control for node in nodes]
    else:
        for number, (link, a, b) in enumerate(zip(links, sources.tolist(), targets.tolist(), strict=True)):
            between_layers[number] = nodes[a].layer != nodes[b].layer
            for giver, taker in ((a, b), (b, a)) if between_layers[number] else ():
                if link.supporter is None or link.supporter == nodes[giver].id:
                    supports.append((giver, taker, cuts[number] if link.demand else giver))
    intact, cut = ~between_layers & (cuts < 0), ~between_layers & (cuts >= 0)
    tails = np.concatenate([sources[intact], sources[cut], cuts[cut]])
    heads = np.concatenate([targets[intact], cuts[cut], targets[cut]])
    neighbours = adjacency(size, np.column_stack([tails, heads]))
    return Wiring(*neighbours, control, np.array(supports, np.int64).reshape(-1, 3))


def _reachable(wiring: Wiring) -> NDArray[np.bool_]:
    reachable = works_from(wiring, np.zeros(len(wiring.control), np.int64)) == 0
    supporter, _, link = wiring.supports.T
    reachable[link[reachable[supporter]]] = True  # a cut dependency is worth repairing if its supporter can work
    return reachable


# Checking values, and making amounts exact


def checked_node(node: Node) -> Node:
    if node.layer is not None and node.layer not in LAYERS:
        raise InputError(f"node {node.id!r} has the layer {node.layer!r}; use {FUNCTION} or {INFRASTRUCTURE}.")
    whole = type(node.utility) is int and node.utility >= 0 and type(node.control) is bool
    if whole and node.supply is node.load is None and _is_plain_job(node):
        return node
    owner = f"node {node.id!r}"
    return node._replace(
        utility=exact(node.utility, f"the utility of {owner}"),
        control=bool(node.control),
        supply=_limit(node.supply, f"the supply of {owner}"),
        load=None if node.load is None else exact(node.load, f"the load of {owner}"),
        **_job(node, owner),
    )


def checked_links(
    links: Iterable[Link], nodes: Sequence[Node], number_of: Mapping[Hashable, int]
) -> tuple[tuple[Link, ...], Ints]:
    """The links without self-loops, and a row for each with the numbers of its two ends."""
    kept, ends = [], array("q")
    for link in links:
        source, target = number_of.get(link.source), number_of.get(link.target)
        if source is None or target is None:
            end = link.source if source is None else link.target
            raise InputError(f"{link_name(link)} ends at {end!r}, which is not a node; add it or fix the link.")
        if not (
            link.capacity is link.reactance is None
            and link.controllable is link.one_way is False
            and _is_plain_job(link)
        ):
            link = link._replace(
                capacity=_limit(link.capacity, f"the capacity of {link_name(link)}"),
                reactance=_reactance(link),
                controllable=bool(link.controllable),
                one_way=bool(link.one_way),
                **_job(link, link_name(link)),
            )
        if link.switches != ():
            link = link._replace(switches=tuple(_switch(given, link) for given in link.switches or ()))
        if link.supporter is not None and (
            link.supporter not in link[:2] or nodes[source].layer == nodes[target].layer
        ):
            raise InputError(
                f"{link_name(link)} has the supporter {link.supporter!r}; "
                "a supporter must be one end of a link between the two layers."
            )
        if source != target:
            kept.append(link)
            ends.append(source)
            ends.append(target)
    return tuple(kept), np.array(ends, np.int64).reshape(-1, 2)


def _switch(given: Any, link: Link) -> Switch:
    with suppress(TypeError):
        switch = Switch(**given) if isinstance(given, Mapping) else Switch(*given)
        if switch.node in link[:2] and switch.closed in (True, False) and switch.closed_now in (True, False, None):
            return switch
    raise InputError(f"{link_name(link)} has the switch {given!r}; give it an id, an end as its node, and closed.")


def _is_plain_job(item: Node | Link) -> bool:
    """Most of a large network needs no conversion, and checking that is far quicker than copying it."""
    demand, chance, not_before = item.demand, item.chance, item.not_before
    whole = type(demand) is type(chance) is type(not_before) is int
    blank = item.skill is item.crew is item.priority is item.deadline is None and not (not_before or item.spread)
    return whole and blank and demand >= 0 and chance == 1 and item.earlier_stages == item.after == ()


def _job(item: Node | Link, owner: str) -> dict[str, Any]:
    """The fields that describe a repair, which nodes and links share."""
    stages = []
    for number, given in enumerate(_as_list(item.earlier_stages), 1):
        stage = as_record(Stage, given, what := f"stage {number} of {owner}")
        stages.append(stage._replace(**_terms(stage, what)))
    chance = read_chance(item.chance, f"the chance of {owner}")
    if isinstance(chance, UnreadChance) and chance is not item.chance:  # it was given in Python, and not by a file
        raise InputError(chance.message)
    return _terms(item, owner) | {"chance": chance, "earlier_stages": tuple(stages)}


def _terms(job: Node | Link | Stage, owner: str) -> dict[str, Any]:
    """Those that stages have too."""
    priority = _limit(job.priority, f"the priority of {owner}")
    if priority is not None and (priority < 1 or priority % 1):
        raise InputError(f"the priority of {owner} is {job.priority}; it must be a whole number from 1.")
    return {
        "demand": exact(job.demand, f"the demand of {owner}"),
        "skill": _skill(job.skill),
        "crew": None if job.crew is None else str(job.crew),
        "not_before": exact(job.not_before or 0, f"the earliest start of {owner}"),
        "after": tuple(map(_name, _as_list(job.after))),
        "priority": priority,
        "deadline": _limit(job.deadline, f"the deadline of {owner}"),
        "spread": plain(exact(job.spread or 0, f"the spread of {owner}")),
    }


def _as_list(given: Any) -> Any:
    """One thing may stand for a list of it."""
    return given if type(given) in (list, tuple, set) else () if given is None else [given]


def _name(element: Any) -> Hashable:
    """As a file can hold it."""
    if isinstance(element, ParallelLink):
        return (*element, element.id)
    return tuple(element) if isinstance(element, list) else element


def _skill(given: object) -> str | tuple[str, ...] | None:
    if not isinstance(given, list | tuple | set | frozenset):
        return None if given is None else str(given)
    skills = tuple(sorted(set(map(str, given))))
    return skills[0] if len(skills) == 1 else skills or None


def _limit(value: object, what: str) -> Any:
    return None if value is None or value == math.inf else exact(value, what)


def _reactance(link: Link) -> float | None:
    """It may be negative, as a series capacitor's is."""
    value = link.reactance
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise InputError(f"the reactance of {link_name(link)} is {value!r}; it must be a finite number.")
    return float(value)


# Which of the links between two nodes are repairs of their own, and which count as one


def merge_parallel(circuits: Sequence[Link], ends: Ints) -> tuple[tuple[Link, ...], Ints]:
    """The links that a plan deals with, and for each circuit the number of the one whose state it shares.

    Between two nodes, each cut link with an id of its own stays, and all others merge. The cheapest comes first.
    `ends` has the numbers of each circuit's nodes.
    """
    pairs = ends.min(axis=1) << 32 | ends.max(axis=1)
    _, pair_of, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
    bundles: dict[int, list[int]] = {}
    for circuit in np.flatnonzero(sizes[pair_of] > 1).tolist():
        bundles.setdefault(pair_of[circuit], []).append(circuit)
    if not bundles:
        return tuple(circuits), np.arange(len(circuits))

    links: list[Link] = []
    merged_into = np.empty(len(circuits), np.int64)
    for circuit, pair in enumerate(pair_of.tolist()):
        if pair not in bundles:
            merged_into[circuit] = len(links)
            links.append(circuits[circuit])
        elif circuit == bundles[pair][0]:
            for link, members in _separate(circuits, bundles[pair]):
                merged_into[members] = len(links)
                links.append(link)
    return tuple(links), merged_into


def _separate(circuits: Sequence[Link], bundle: list[int]) -> list[tuple[Link, list[int]]]:
    intact_ids = {circuits[number].id for number in bundle if not circuits[number].demand}
    groups: dict[Hashable, list[int]] = {}
    for number in bundle:
        own_id = circuits[number].id
        groups.setdefault(None if own_id in intact_ids else own_id, []).append(number)
    links = [(reduce(merged, (circuits[number] for number in members)), members) for members in groups.values()]
    # A link without an id can only be named by its ends, which name the first cut link between them.
    return sorted(links, key=lambda entry: (bool(entry[0].demand), entry[0].id is not None, entry[0].demand))


def merged(first: Link, second: Link) -> Link:
    """Parallel links count as the cheapest; dependencies in opposite directions make a mutual one.

    Two links with ids of their own part their ends only if both are damaged. Otherwise they may be one link listed
    twice, and the lower chance stands.
    """
    link, chances = _cheapest(first, second), (first.chance, second.chance)
    if chances == (1, 1) or not link.demand:
        return link
    if unread := [chance for chance in chances if isinstance(chance, UnreadChance)]:
        return link._replace(chance=unread[0])
    distinct = None not in (first.id, second.id) and first.id != second.id
    return link._replace(chance=first.chance * second.chance if distinct else min(chances))


def _cheapest(first: Link, second: Link) -> Link:
    if first.is_open != second.is_open:
        return second if first.is_open else first
    if first.demand == second.demand:
        return first if first.supporter == second.supporter else first._replace(supporter=None)
    cheapest = min(first, second, key=lambda link: link.demand)
    if cheapest.supporter is not None and first.supporter != second.supporter:
        raise InputError(
            f"{link_name(first)} is given twice, with different supporters and demands; give it one demand."
        )
    return cheapest
