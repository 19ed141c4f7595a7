"""Parts of a power model that are no bus and no branch, yet need a node so that each is one repair.

These are damaged generators, loads and stores, and the point where the windings of a transformer meet.
"""

from collections.abc import Hashable, Mapping, Sequence
from statistics import fmean
from typing import Any

from gnnpr.formats.cells import rounded
from gnnpr.formats.grid import supply_of
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.network import Strand
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.amounts import exact
from gnnpr.model.records import Link, Node, Switch

ELEMENT_TYPE = "element_type"  # the column that gives each row's kind
FURTHER_END = "a further end"  # what the column of a link's third end is used as
_PLACES = 8  # of a load's share of its bus's
_OF_A_FEEDER = "reactive_load", "generation", "customers", "voltage"
SWITCHES = "switch", "fuse", "recloser", "relay", "swtcontrol"  # the kinds of part that sit at the end of a link
_JOB = "demand", "chance", "skill", "crew", "not_before"


def label(part: Attached) -> str:
    return part.label or f"{part.kind} {part.id}"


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

        There is a link for each strand. A column `windings` may give the fields of each spoke.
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
            limits = {field: getattr(first, field) for field in ("capacity", "controllable", "one_way")}
            halves = [limits | {"reactance": first.reactance and first.reactance / 2}] * len(ends)
            has_limits = first.reactance is not None  # they are only read where a rule needs them
            legs = dict(zip(ends, (has_limits and table.get(row, "windings")) or halves, strict=False))
            switches = {switch.id: switch for link in own for switch in link.switches}.values()
            for end, fields in legs.items():
                a, b = (hub, end) if first.one_way and end != first.source else (end, hub)
                kept.append(Link(a, b, switches=tuple(switch for switch in switches if switch.node == end), **fields))
        return kept

    def with_switches(self, repairs: Mapping[Attached, Mapping[str, Any]]) -> list[Link]:
        """In tables, the only parts are switches. Each damaged one is tied to the node at which it is."""
        return [
            Link(part.node, self._add(label(part), utility=0, position=self.positions[part.node], **job), reactance=0)
            for part, job in repairs.items()
        ]

    def split_off(self, buses: Table, repairs: Mapping[Attached, Mapping[str, Any]], is_feeder: bool) -> list[Link]:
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
            worth = {field: float(left[field]) / bus_load if bus_load else 1 for field in left}  # of a unit of load
            for part in damaged:
                fields: dict[str, Any] = {}
                for field in left:
                    fields[field] = exact(round(max(part.utility, 0) * worth[field], _PLACES), field)
                    if part.in_service:
                        fields[field] = min(fields[field], left[field])
                        left[field] -= fields[field]
                for field in _OF_A_FEEDER if is_feeder else ():
                    fields[field] = getattr(part, field) or None
                    if fields[field] and part.in_service and field != "voltage":
                        rest: Any = rounded((getattr(bus, field) or 0) - fields[field])
                        bus = bus._replace(**{field: rest})
                gives = (part.control and (bus.control or not part.in_service)) or (feeds and part.supply != 0)
                fields |= {"supply": part.supply if limited and gives else None, "control": gives}
                node = self._add(label(part), name=part.name, position=bus.position, **fields, **repairs[part])
                has_breaker = is_feeder and part.kind not in SWITCHES  # a damaged switch darkens both its sides
                breakers = (Switch(f"breaker of {node}", bus.id),) if has_breaker else ()
                ties.append(Link(bus.id, node, reactance=0 if limited else None, switches=breakers))
            supply = supply_of(intact) if limited and feeds else None
            self.nodes[row_of[name]] = bus._replace(control=feeds, supply=supply, **left)
        return ties
