"""Links that a model lets carry service one way only, such as check valves. In a plan, all links work both ways."""

from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

_Steps = Mapping[Hashable, list[Hashable]]


class Arc(NamedTuple):
    name: str
    source: Hashable
    target: Hashable
    one_way: bool


def used_backwards(arcs: Sequence[Arc], sources: Collection[Hashable], users: Collection[Hashable]) -> list[str]:
    """The one-way links through which, after some damage, a user could seem to be served against the flow.

    That takes a user on the near side, and another way in to the far side. A pump at a reservoir has neither.
    """
    one_way = [arc for arc in arcs if arc.one_way and arc.source not in sources]
    upstream, neighbours = defaultdict(list), defaultdict(list)
    for arc in arcs if one_way else ():
        for a, b in (arc.source, arc.target), (arc.target, arc.source):
            neighbours[a].append(b)
            if b == arc.source or not arc.one_way:
                upstream[a].append(b)

    def finds(start: Hashable, goals: Collection[Hashable], steps: _Steps, avoided: Hashable) -> bool:
        seen, queue = {start, avoided}, deque([start])
        while queue:
            if (node := queue.popleft()) in goals:
                return True
            fresh = [other for other in steps[node] if other not in seen and node not in sources]
            seen.update(fresh)
            queue += fresh
        return False

    return [
        arc.name
        for arc in one_way
        if finds(arc.source, users, neighbours, arc.target) and finds(arc.target, sources, upstream, arc.source)
    ]
