"""Which of the links between two nodes are repairs of their own, and which count as one."""

from collections.abc import Hashable, Sequence
from functools import reduce

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.chances import UnreadChance
from gnnpr.model.checking import link_name
from gnnpr.model.records import Link
from gnnpr.model.rules import Ints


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
    if first.demand == second.demand:
        return first if first.supporter == second.supporter else first._replace(supporter=None)
    cheapest = min(first, second, key=lambda link: link.demand)
    if cheapest.supporter is not None and first.supporter != second.supporter:
        raise InputError(
            f"{link_name(first)} is given twice, with different supporters and demands; give it one demand."
        )
    return cheapest
