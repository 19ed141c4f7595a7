"""The arguments of a Problem beside its network: those that the user gives, or else the graph's attributes."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import cached_property
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Network, Table, fold
from gnnpr.formats.times import step_of
from gnnpr.model.amounts import Amount, Chance, UnreadChance
from gnnpr.model.records import CONNECTED, DC, FLOW, LAYERS, NAMED_RULES, PRESSURE, ServiceRule, checked_service
from gnnpr.model.roster import Clock, Crew, checked_roster, looks_like_roster
from gnnpr.options import Options


class Settings:
    """Each property raises InputError for a value that it cannot use.

    Outside a scenario file of version 3 an attribute may mean something else, so one not of our kind is passed over.
    """

    def __init__(self, source: str, network: Network, options: Options, notices: list[str]) -> None:
        self.source, self.network, self.options, self.notices = source, network, options, notices

    @cached_property
    def resources(self) -> Sequence[Amount]:
        return self._setting("resources", cells.resources, 1)

    @cached_property
    def crews(self) -> Sequence[int]:
        stated = self.network.attribute("crews")
        if self.options.crews is None and stated is not None and any(map(str.isalpha, str(stated))):
            self.notices.append(f"{self.source}: the graph's crews is no count, so it is ignored; --crews gives one.")
            return (1,)
        return self._setting("crews", cells.crews, 1)

    @cached_property
    def service(self) -> ServiceRule:
        network = self.network
        is_stated = self.options.service is not None or network.ours or network.attribute("service") in NAMED_RULES
        service = self._setting("service", checked_service, CONNECTED) if is_stated else self._own_physics()
        if isinstance(service, str) and service in network.lacks:
            raise InputError(network.lacks[service])
        if service == PRESSURE and not network.hydraulics:
            raise InputError(f"{self.source} has no hydraulics; --service {PRESSURE} needs an EPANET model (.inp).")
        self.notices += network.notices_under.get(service, []) if isinstance(service, str) else []
        return service

    @cached_property
    def roster(self) -> tuple[Crew, ...]:
        """The graph's own."""
        stated = self.network.attribute("roster")
        if not (self.network.ours or looks_like_roster(stated)):
            return ()
        try:
            return checked_roster(stated)
        except InputError as error:
            if self.network.ours:
                raise InputError(f"{self.source}: {error}") from error
            self.notices.append(f"{self.source}: the graph's roster is ignored, as {error}")
            return ()

    @property
    def has_flows(self) -> bool:
        """Whether supplies and limits are read. Otherwise a column such as `capacity` may mean anything."""
        return self.network.ours or self.service in (FLOW, DC)

    @property
    def has_terms(self) -> bool:
        """Whether the skill, the crew and the earliest start of jobs are read."""
        return self.network.ours or self.options.roster is not None or bool(self.roster)

    @cached_property
    def step(self) -> timedelta | None:
        """How long a step lasts; None where no clock and no roster give it a length."""
        if self.clock and self.options.clock is None:
            return self.clock.step
        return step_of(self.options) if self.options.on_crews_or_time else None

    @cached_property
    def usual_chance(self) -> Chance:
        given = self.options.default_chance
        if isinstance(chance := 1 if given is None else cells.chance(given, "--default-chance"), UnreadChance):
            raise InputError(chance.message)
        return chance

    @property
    def clock(self) -> Clock | None:
        """The graph's own."""
        return stated if isinstance(stated := self.network.attribute("clock"), Clock) else None

    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("resources", "crews", "service", "roster", "clock")} | {
            "travel": self.network.attribute("travel") if self.roster or self.network.ours else None,
            "step_length": stated if isinstance(stated := self.network.attribute("steplength"), timedelta) else None,
            "hydraulics": self.network.hydraulics,
        }

    def _own_physics(self) -> str:
        """The rule of a network for which none is named."""
        from gnnpr.formats.meaning.flows import column_of

        network, nodes = self.network, self.network.nodes
        if not nodes or network.hydraulics or (nodes.separator is None and not network.understood):
            return CONNECTED

        def given(table: Table, field: str) -> list[Any]:
            column = column_of(table, field, self.options)
            return column.values if column else [None] * len(table.rows)

        has_reactance = [
            not cells.is_blank(reactance) or cells.yes_or_no(controllable)
            for table in network.links
            for reactance, controllable in zip(given(table, "reactance"), given(table, "controllable"), strict=True)
        ]
        if network.understood:
            return DC if all(has_reactance) and DC not in network.lacks else CONNECTED
        has_layers = any(fold(str(layer)) in LAYERS for layer in nodes.use("layer", nodes.column("layer")))
        if has_layers or not any(map(cells.is_number, given(nodes, "supply"))):
            return CONNECTED
        if any(has_reactance) and not all(has_reactance):
            self.notices.append(f"{self.source}: some links have no reactance, so the rule is {FLOW}, and not {DC}.")
        return DC if all(has_reactance) else FLOW

    def _setting(self, name: str, read: Callable[[Any], Any], default: Any) -> Any:
        if (given := getattr(self.options, name)) is not None:
            return read(given)
        try:
            return read(default if (stated := self.network.attribute(name)) is None else stated)
        except InputError as error:
            whose = "" if name == "service" else "the graph's "
            raise InputError(f"{self.source}: {whose}{error} Fix it, or set --{name}.") from error
