"""Parts of a power model that are no bus and no branch, yet need a node so that each is one repair.

These are damaged generators, loads and stores, and the point where the windings of a transformer meet.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from gnnpr.formats.grid import indexed, supply_of
from gnnpr.formats.lookup import loose
from gnnpr.formats.network import Strand
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.amounts import exact
from gnnpr.model.records import Link, Node

ELEMENT_TYPE = "element_type"  # the column that gives each row's kind
WINDINGS = "windings"  # the column of a link with more than two ends: a Winding for each
FURTHER_END = "a further end"  # what such a column is used as
_PLACES = 8  # of a load's share of its bus's
_JOB = "demand", "chance", "skill", "crew", "not_before"


class Winding(NamedTuple):
    bus: Any
    capacity: float | None
    reactance: float | None


def label(part: Attached) -> str:
    return f"{part.kind} {part.id}"


def completed(
    nodes: Sequence[Node],
    links: Sequence[Link],
    strands: Sequence[Strand],
    network: Network,
    repairs: Mapping[Attached, Mapping[str, Any]] | None,
) -> tuple[list[Node], list[Link]]:
    """The nodes and links of a problem, with a node for each piece of equipment that needs one.

    Args:
        nodes: one for each row of the network's nodes, in order.
        links: one for each of the strands.
        strands: the links as the files list them.
        network: what the reader found.
        repairs: the fields of a Node that describe each part's repair; None for the damage that the model marks.
    """
    if not network.understood and not any(FURTHER_END in table.used.values() for table in network.links):
        return list(nodes), list(links)
    if repairs is None:
        repairs = {part: {"demand": part.demand} for part in network.attached}
    model = _Model(nodes, network.nodes if network.understood else None)
    joined = model.with_stars(links, strands)
    joined += model.split_off(network.attached, {part: job for part, job in repairs.items() if job["demand"]})
    return model.nodes, joined


class _Model:
    def __init__(self, nodes: Sequence[Node], buses: Table | None) -> None:
        self.nodes, self.positions = list(nodes), {node.id: node.position for node in nodes}
        self.buses = {loose(bus): (number, row) for number, (bus, row) in enumerate(indexed(buses))}
        for number, row in self.buses.values():
            if row.get(ELEMENT_TYPE) == "bus_dc":
                self.nodes[number] = nodes[number]._replace(equipment=True)

    def _add(self, name: str, /, **fields: Any) -> Hashable:
        while name in self.positions:
            name += "'"
        self.positions[name] = fields["position"]
        self.nodes.append(Node(name, equipment=True, **fields))
        return name

    def with_stars(self, links: Sequence[Link], strands: Sequence[Strand]) -> list[Link]:
        """The links of one row with several ends become spokes, and its damage goes to their hub."""
        by_row, kept = defaultdict(list), []
        for link, strand in zip(links, strands, strict=True):
            by_row[strand.table, strand.row].append(link)
        for (table, number), own in by_row.items():
            row, first = table.rows[number], own[0]
            if len(own) == 1 or FURTHER_END not in table.used.values() or not (first.demand or row.get(WINDINGS)):
                kept += own
                continue
            ends = dict.fromkeys(end for link in own for end in (link.source, link.target))
            places = [place for end in ends if (place := self.positions[end])]
            own_id = str(number if first.id is None else first.id).removeprefix(f"{table.title} ")
            hub = self._add(
                f"{table.title} {own_id}".strip(),
                utility=0,
                name=None if table.key == "name" else row.get("name") or None,
                position=(fmean(x for x, _ in places), fmean(y for _, y in places)) if places else None,
                **{field: getattr(first, field) for field in _JOB},
            )
            legs = dict.fromkeys(ends, (first.capacity, first.reactance and first.reactance / 2))
            if first.reactance is not None or first.controllable:  # limits are only read where a rule needs them
                legs |= {self.nodes[self.buses[loose(leg.bus)][0]].id: leg[1:] for leg in row.get(WINDINGS, ())}
            for end in ends:
                a, b = (hub, end) if first.one_way and end != first.source else (end, hub)
                capacity, reactance = legs[end]
                spoke = Link(a, b, capacity=capacity, reactance=reactance)
                kept.append(spoke._replace(controllable=first.controllable, one_way=first.one_way))
        return kept

    def split_off(self, parts: Sequence[Attached], repairs: Mapping[Attached, Mapping[str, Any]]) -> list[Link]:
        """Each damaged part takes its load and its supply from its bus, to which a link without limits ties it.

        One that the model has switched off, as a live export does, is no part of its bus's, and brings its own.
        """
        at_bus, ties = defaultdict(list), []
        for part in parts:
            at_bus[loose(part.node)].append(part)
        limited = any(node.load is not None or node.supply is not None for node in self.nodes)
        for name, own in at_bus.items():
            if name not in self.buses or not (damaged := [part for part in own if part in repairs]):
                continue
            number, row = self.buses[name]
            bus = self.nodes[number]
            intact = [part for part in own if part.in_service and part not in repairs]
            feeds = bus.control and (any(part.control for part in intact) or not any(p.control for p in damaged))
            left = {field: getattr(bus, field) for field in ("utility", "load") if getattr(bus, field) is not None}
            worth = float(bus.utility) / row["load"] if row.get("load") else 1  # the utility of a unit of load
            for part in damaged:
                load = max(part.utility, 0)
                shares = {"utility": load * worth, "load": load}
                fields: dict[str, Any] = {field: exact(round(shares[field], _PLACES), field) for field in left}
                for field in left if part.in_service else ():
                    fields[field] = min(fields[field], left[field])
                    left[field] -= fields[field]
                gives = (part.control and (bus.control or not part.in_service)) or (feeds and part.supply != 0)
                fields |= {"supply": part.supply if limited and gives else None, "control": gives}
                node = self._add(label(part), name=part.name, position=bus.position, **fields, **repairs[part])
                ties.append(Link(bus.id, node, reactance=0 if limited else None))
            supply = supply_of(intact) if limited and feeds else None
            self.nodes[number] = bus._replace(control=feeds, supply=supply, **left)
        return ties
