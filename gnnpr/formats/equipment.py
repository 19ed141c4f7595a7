"""Parts of a power model that are no bus and no branch, yet need a node so that each is one repair.

These are damaged generators, loads and stores, and the point where the windings of a transformer meet.
"""

from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import Any

from gnnpr.formats.grid import supply_of
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.network import Strand
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.amounts import exact
from gnnpr.model.records import Link, Node

ELEMENT_TYPE = "element_type"  # the column that gives each row's kind
FURTHER_END = "a further end"  # what the column of a link's third end is used as
_PLACES = 8  # of a load's share of its bus's
_JOB = "demand", "chance", "skill", "crew", "not_before"


def label(part: Attached) -> str:
    return f"{part.kind} {part.id}"


class Equipment:
    """Adds nodes to a list, which has one for each row of the network's nodes."""

    def __init__(self, nodes: list[Node], network: Network) -> None:
        self.nodes, self.network = nodes, network
        self.positions = {node.id: node.position for node in nodes}

    def _add(self, name: str, /, **fields: Any) -> Hashable:
        while name in self.positions:
            name += "'"
        self.positions[name] = fields["position"]
        self.nodes.append(Node(name, equipment=True, **fields))
        return name

    def with_stars(self, links: Sequence[Link], strands: Sequence[Strand]) -> list[Link]:
        """The links of one row with several ends become spokes, and its damage goes to their hub.

        There is a link for each strand. A column `windings` may give the capacity and reactance of each spoke.
        """
        kept = []
        for (table, row), own in grouped(zip(((s.table, s.row) for s in strands), links, strict=True)).items():
            first = own[0]
            if len(own) == 1 or FURTHER_END not in table.used.values() or not (first.demand or self.network.understood):
                kept += own
                continue
            ends = [first.source, *(link.target for link in own)]
            places = list(filter(None, map(self.positions.get, ends)))
            own_id = str(row if first.id is None else first.id).removeprefix(f"{table.title} ")
            hub = self._add(
                f"{table.title} {own_id}".strip(),
                utility=0,
                name=None if table.key == "name" else table.get(row, "name") or None,
                position=tuple(map(fmean, zip(*places, strict=True))) or None,
                **{field: getattr(first, field) for field in _JOB},
            )
            has_limits = first.reactance is not None  # they are only read where a rule needs them
            halves = [(first.capacity, first.reactance and first.reactance / 2)] * len(ends)
            legs = dict(zip(ends, (has_limits and table.get(row, "windings")) or halves, strict=False))
            for end, (capacity, reactance) in legs.items():
                a, b = (hub, end) if first.one_way and end != first.source else (end, hub)
                spoke = Link(a, b, capacity=capacity, reactance=reactance)
                kept.append(spoke._replace(controllable=first.controllable, one_way=first.one_way))
        return kept

    def split_off(self, buses: Table, repairs: Mapping[Attached, Mapping[str, Any]]) -> list[Link]:
        """Each damaged part takes its load and its supply from its bus, to which a link without limits ties it.

        `repairs` has the fields of a Node that describe each one's job. A part that the model has switched off, as a
        live export does, is no part of its bus's, and brings its own.
        """
        limited = any(node.load is not None or node.supply is not None for node in self.nodes)
        ties = []
        row_of = {loose(bus): row for row, bus in enumerate(buses.values(buses.key))}
        for name, own in grouped((loose(part.node), part) for part in self.network.attached).items():
            damaged = [part for part in own if part in repairs]
            if not damaged or name not in row_of:
                continue
            bus, bus_load = self.nodes[row_of[name]], buses.get(row_of[name], "load")
            intact = [part for part in own if part.in_service and part not in repairs]
            feeds = bus.control and (any(part.control for part in intact) or not any(p.control for p in damaged))
            left = {field: getattr(bus, field) for field in ("utility", "load") if getattr(bus, field) is not None}
            worth = {"utility": float(bus.utility) / bus_load if bus_load else 1, "load": 1}  # of a unit of load
            for part in damaged:
                fields: dict[str, Any] = {}
                for field in left:
                    fields[field] = exact(round(max(part.utility, 0) * worth[field], _PLACES), field)
                    if part.in_service:
                        fields[field] = min(fields[field], left[field])
                        left[field] -= fields[field]
                gives = (part.control and (bus.control or not part.in_service)) or (feeds and part.supply != 0)
                fields |= {"supply": part.supply if limited and gives else None, "control": gives}
                node = self._add(label(part), name=part.name, position=bus.position, **fields, **repairs[part])
                ties.append(Link(bus.id, node, reactance=0 if limited else None))
            supply = supply_of(intact) if limited and feeds else None
            self.nodes[row_of[name]] = bus._replace(control=feeds, supply=supply, **left)
        return ties
