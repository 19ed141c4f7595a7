"""The last stage of reading: making the Problem, and accounting for the damage list by it.

A draft holds no table that it does not need, so that those of a large network are freed before the Problem is made.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.damage import Damage
from gnnpr.formats.elements import Hit
from gnnpr.formats.equipment import label
from gnnpr.formats.maps import Drawing
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.roster import attach
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.options import Options


@dataclass
class Draft:
    source: str
    arguments: dict[str, Any]  # of the Problem
    drawing: Drawing
    options: Options
    notices: list[str]
    damage: Damage | None
    cut: Sequence[Strand]  # those that the damage list cuts, and that are in service
    row_of: Callable[[Node | Link], str | None] | None  # where a job is said to be damaged, for a roster's errors

    def problem(self) -> Problem:
        """Raises InputError if the network breaks the rules, or the roster cannot be used."""
        try:
            problem = Problem(**self.arguments)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from error
        problem.drawing = self.drawing
        if self.damage:
            problem.account = self.damage.account(_WhyNoService(problem, self.cut))
        if self.row_of:
            from gnnpr.formats.reading import understand

            return attach(problem, self.options, self.notices, self.row_of, understand)
        return problem


class _WhyNoService:
    """Why damage gives no job; None if it gives one."""

    def __init__(self, problem: Problem, cut: Sequence[Strand]) -> None:
        self._unreachable, self._in_service = set(problem.unreachable), set(cut)
        self._unnamed_jobs = {frozenset(link[:2]) for link in problem.links if link.demand and link.id is None}

    def __call__(self, hit: Hit) -> str | None:
        ends: set[Hashable] = {end for strand in hit.strands for end in strand.ends}
        if hit.strands and self._in_service.isdisjoint(hit.strands):
            return "it is out of service, or listed twice"
        if (ends or {label(hit.part) if hit.part else hit.node}) <= self._unreachable:
            return "no control node would reach it even with everything repaired"
        if len(ends) == 1:
            return "it ends where it starts"
        if hit.strands and all(strand.id is None and strand.ends not in self._unnamed_jobs for strand in hit.strands):
            return "it has no id, and an intact link lies beside it"
        return None
