"""Links that a model lets carry service one way only, such as check valves. In a plan, all links work both ways."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from networkx.utils import UnionFind


class Arc(NamedTuple):
    name: str
    source: Hashable
    target: Hashable
    one_way: bool


def used_backwards(arcs: Sequence[Arc], sources: Collection[Hashable], users: Collection[Hashable]) -> list[str]:
    """The one-way links through which, after some damage, a user could seem to be served against the flow.

    That takes a user on the near side, and another way in to the far side. A pump at a reservoir has neither.
    """
    one_way = [arc for arc in arcs if arc.one_way]
    if not one_way:
        return []
    zone = UnionFind()
    for arc in arcs:
        if not (arc.one_way or arc.source in sources or arc.target in sources):
            zone.union(arc.source, arc.target)
    fed = {zone[node] for node in sources}
    fed |= {zone[end] for arc in arcs if not arc.one_way for end, other in _both_ways(arc) if other in sources}
    passages = {(zone[arc.source], zone[arc.target]) for arc in one_way}
    ways_in, ways_out = Counter(far for _, far in passages), Counter(near for near, _ in passages)
    used = {zone[node] for node in users}

    def matters(near: Hashable, far: Hashable) -> bool:
        return (near in used or ways_out[near] > 1) and (far in fed or ways_in[far] > 1 or near == far)

    return [arc.name for arc in one_way if arc.source not in sources and matters(zone[arc.source], zone[arc.target])]


def _both_ways(arc: Arc) -> tuple[tuple[Hashable, Hashable], ...]:
    return (arc.source, arc.target), (arc.target, arc.source)
