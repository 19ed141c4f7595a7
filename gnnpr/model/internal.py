"""What gnnpr's own packages know of a Problem. Not public: it may change in any release."""

import logging
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Amount
from gnnpr.model.counts import Counts, count
from gnnpr.model.records import Link, Node, ParallelLink
from gnnpr.model.rules import Ints, Wiring, adjacency, works_from

T = TypeVar("T")
_log = logging.getLogger("gnnpr")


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

    def derived(self, name: str, make: Callable[[], T]) -> T:
        """What a solver works out from the network and its rule of service, made on first use."""
        if name not in self.cache:
            self.cache[name] = make()
        return self.cache[name]

    @property
    def failed(self) -> Ints:
        """The elements that a plan repairs."""
        return self.derived("failed", lambda: np.flatnonzero([work > 0 for work in self.counts.demand]))

    def repairs(self, order: Iterable[Any], *, partial: bool = False) -> Ints:
        """A user's order as numbers of elements. Raises InputError unless it names each failed element once.

        A cut link is (source, target) or (source, target, id). Ends that come again name the next parallel link.
        A `partial` order may leave any out.
        """
        links, demand = self._cut_links_by_name(), self.counts.demand
        repairs: dict[int, None] = {}
        for item in order:
            key = tuple(item) if isinstance(item, list) else item
            if not isinstance(key, Hashable) or (key not in self.number_of and key not in links):
                raise InputError(f"the order names {item!r}, which is neither a node nor a cut link of this network.")
            meant = [self.number_of[key]] if key in self.number_of else links[key]
            number = next((number for number in meant if number not in repairs), None)
            if number is None:
                raise InputError(f"the order names {item!r} twice; keep one.")
            if not demand[number]:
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


def numbered(
    nodes: Sequence[Node],
    links: Sequence[Link],
    merged_into: Ints,
    circuit_ends: Ints,
    number_of: dict[Hashable, int],
    resources: Sequence[Amount],
) -> Internal:
    """`links` and `merged_into` are as `merge_parallel` gives them."""
    cut = [link for link in links if link.demand]
    is_cut = np.fromiter((bool(link.demand) for link in links), bool, len(links))
    link_elements = np.where(is_cut, len(nodes) + np.cumsum(is_cut) - 1, -1)
    ends = np.empty((len(links), 2), np.int64)  # the lower number first
    ends[merged_into] = np.sort(circuit_ends, axis=1)
    wiring = _wiring(nodes, links, ends, link_elements)
    reachable = _reachable(wiring)
    items: tuple[Node | Link, ...] = (*nodes, *cut)
    kept = reachable.tolist()
    utility = [node.utility if reached else 0 for node, reached in zip(nodes, kept, strict=False)] + [0] * len(cut)
    demand = [item.demand if reached else 0 for item, reached in zip(items, kept, strict=True)]
    elements = (*number_of, *_names_of(cut))
    counts = count(utility, demand, resources)
    follows_twin = np.flatnonzero((ends[1:] == ends[:-1]).all(axis=1)) + 1
    beside = frozenset(link_elements[follows_twin].tolist())
    return Internal(elements, items, number_of, link_elements[merged_into], beside, wiring, reachable, counts, Cache())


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
