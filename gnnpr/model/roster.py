"""Named crews with bases, skills and shifts, the drives between their jobs, and the clock. Times count steps from 0."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError, did_you_mean, listed
from gnnpr.model.amounts import Amount, Utility, exact
from gnnpr.model.records import Job, Link, Node, StageOf, skills_of


def checked_step(step: object, what: str) -> timedelta:
    if not isinstance(step, timedelta) or step < timedelta(seconds=1):
        raise InputError(f"{what} is {step!r}; it must be a timedelta of a second or more.")
    return step


@dataclass(frozen=True)
class Clock:
    """How long a step lasts, and when the first begins.

    Args:
        start: the beginning of step 1. With a time zone, dates follow its changes to and from summer time.
        step: the real time that a step lasts.
    """

    start: datetime
    step: timedelta = timedelta(hours=1)

    def __post_init__(self) -> None:
        if not isinstance(self.start, datetime):
            raise InputError(f"the clock's start is {self.start!r}; it must be a datetime.")
        checked_step(self.step, "the clock's step")

    @property
    def hours_a_step(self) -> Fraction:
        return Fraction(self.step // timedelta(seconds=1), 3600)

    def at(self, time: Utility) -> datetime:
        """The date and hour when so many steps have gone by, to the second. Step k ends at time k."""
        try:
            elapsed = timedelta(seconds=round(time * self.hours_a_step * 3600))
            if self.start.tzinfo is None:
                return self.start + elapsed
            return (self.start.astimezone(UTC) + elapsed).astimezone(self.start.tzinfo)
        except OverflowError:
            raise InputError("the plan runs past the year 9999; check the unit of the repair work.") from None

    def time_of(self, moment: datetime) -> Fraction:
        """The steps from the start to a date. One without a zone is in the clock's."""
        start = self.start
        if start.tzinfo is None:
            moment = moment.replace(tzinfo=None)
        else:
            start, moment = start.astimezone(UTC), moment.replace(tzinfo=moment.tzinfo or start.tzinfo).astimezone(UTC)
        return Fraction((moment - start) // timedelta(seconds=1), 3600) / self.hours_a_step


@dataclass(frozen=True)
class Shift:
    """When a crew is on duty: for `length` steps from `start`, and likewise each `every` steps before and after.

    Args:
        start: the beginning of any one shift. Files call it `from`.
        length: the steps on duty, above 0.
        every: the steps from one shift's beginning to the next, at least `length`.
        clock_changes: (time, steps) for each time at which the wall clock, which the shift follows, jumps ahead by
            so many steps; a negative number sets it back.
    """

    start: Any
    length: Any
    every: Any
    clock_changes: tuple[tuple[Amount, Amount], ...] = ()

    def __post_init__(self) -> None:
        try:
            changes = sorted((_signed(at, "a time"), _signed(by, "a change")) for at, by in self.clock_changes)
        except (TypeError, ValueError):
            raise InputError("the shift's clock_changes must be a list of pairs of numbers: (time, steps).") from None
        vars(self).update(
            start=_signed(self.start, "the shift's start"),
            length=exact(self.length, "the shift's length"),
            every=exact(self.every, "the shift's every"),
            clock_changes=tuple(changes),
        )
        if not self.length:
            raise InputError("the shift is empty; its length must be above 0.")
        if self.length > self.every:
            raise InputError("the shift is longer than the time from one shift to the next.")


@dataclass(frozen=True)
class Crew:
    """A crew of a roster.

    Args:
        name: one that no other crew has.
        base: the node at which it starts; None to start at its first job. It does not drive back.
        skills: what it can do; None for everything. Any crew may do a job that needs no skill.
        available_from: its first moment, in steps from 0.
        shift: a `Shift`, or a mapping of `from`, `length` and `every`; None for always on duty.
        overtime: it finishes a job if that takes no more than so many steps past the end of its shift.
    """

    name: str
    base: Hashable | None = None
    skills: Any = None
    available_from: Any = 0
    shift: Any = None
    overtime: Any = 0

    def __post_init__(self) -> None:
        skills = [self.skills] if isinstance(self.skills, str) else self.skills
        try:
            if not isinstance(skills, Iterable | None):
                raise InputError(f"skills is {skills!r}; it must be a list.")
            vars(self).update(
                name=str(self.name),
                base=_hashable(self.base),
                skills=None if skills is None else frozenset(map(str, skills)),
                available_from=exact(self.available_from or 0, "available_from"),
                shift=None if self.shift is None else as_record(Shift, self.shift, "the shift", {"from": "start"}),
                overtime=exact(self.overtime or 0, "overtime"),
            )
        except InputError as error:
            raise InputError(f"crew {self.name!r}: {error}") from None

    def may_do(self, job: Node | Link | Job) -> bool:
        """Whether it has the job's skills, and the job is not locked to another crew."""
        skilled = self.skills is None or skills_of(job) <= self.skills
        return skilled and job.crew in (None, self.name)


@dataclass(frozen=True, eq=False)
class Travel:
    """The time that a crew drives from one place to another.

    Args:
        places: nodes by their ids, and cut links by their two ends.
        steps: a square matrix, with a row for each place that is left. It may be one-way, and need not be a metric.
    """

    places: Sequence[Hashable]
    steps: NDArray[np.float64]
    # Private: how the matrix was made, so that a re-plan can add the places of new damage.
    measure: Callable[[Sequence[Hashable]], NDArray[np.float64]] | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        try:
            places, steps = tuple(map(_hashable, self.places)), np.asarray(self.steps, np.float64)
        except (TypeError, ValueError):
            raise InputError("travel needs a list of places, and a square matrix of numbers as its steps.") from None
        if not places and not steps.size:
            steps = steps.reshape(0, 0)
        if steps.shape != (len(places), len(places)):
            raise InputError(f"travel has {len(places)} places, so its steps need as many rows and columns.")
        if steps.size and not 0 <= steps.min() <= steps.max() < np.inf:
            a, b = np.argwhere(~(np.isfinite(steps) & (steps >= 0)))[0]
            raise InputError(f"the drive from {places[a]!r} to {places[b]!r} is {steps[a, b]}; it must be 0 or more.")
        if twice := [repr(place) for place, times in Counter(places).items() if times > 1]:
            raise InputError(f"travel lists the place {listed(twice)} twice; keep one.")
        vars(self).update(places=places, steps=steps)

    @classmethod
    def measured(cls, measure: Callable[[Sequence[Hashable]], NDArray[np.float64]], places: Iterable[Any]) -> Travel:
        """The drives that a function gives for a list of places."""
        distinct = list(dict.fromkeys(map(_hashable, places)))
        travel = cls(distinct, measure(distinct) if distinct else np.empty((0, 0)))
        vars(travel).update(measure=measure)
        return travel

    def including(self, places: Iterable[Hashable]) -> Travel:
        """With these places too, where that can be worked out."""
        new = [place for place in places if self.row_of(place) is None]
        return Travel.measured(self.measure, [*self.places, *new]) if new and self.measure else self

    def row_of(self, place: Hashable) -> int | None:
        """The row and column of a node, or of a link by its ends in either order. Parallel links share theirs."""
        place = _hashable(place)
        if isinstance(place, tuple):
            return self._rows.get(place, self._rows.get(place[::-1]))
        return self._rows.get(place)

    def between(self, start: Hashable, end: Hashable) -> Amount:
        """The drive from one place to another, exactly as it is written in decimal."""
        return exact(float(self.steps[self.row_of(start), self.row_of(end)]), "a drive")

    @cached_property
    def _rows(self) -> dict[Hashable, int]:
        return {place: row for row, place in enumerate(self.places)}


def looks_like_roster(value: object) -> bool:
    """Whether a graph's attribute is a list of crews, and not something else of the same name."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(isinstance(crew, Crew) or (isinstance(crew, Mapping) and "name" in crew) for crew in value)


def checked_roster(roster: object) -> tuple[Crew, ...]:
    """The crews; none where there is no roster."""
    if roster is None or (isinstance(roster, tuple) and not roster):
        return ()
    if isinstance(roster, str | Mapping) or not isinstance(roster, Iterable):
        raise InputError(f"the roster is {roster!r}; it must be a list of crews. `gnnpr.read` takes one as a file.")
    crews = tuple(as_record(Crew, crew, f"crew {number} of the roster") for number, crew in enumerate(roster, 1))
    if not crews:
        raise InputError("the roster has no crews; add one, or leave the roster out.")
    if twice := [repr(name) for name, times in Counter(crew.name for crew in crews).items() if times > 1]:
        raise InputError(f"the roster names the crew {listed(twice)} twice; give each its own name.")
    return crews


def checked_travel(travel: object) -> Travel | None:
    return None if travel is None else as_record(Travel, travel, "travel")


def why_no_crew(job: Node | Link | Job, roster: Sequence[Crew]) -> str | None:
    """Why no crew may do a job, as the end of a sentence; None if one may."""
    if any(crew.may_do(job) for crew in roster):
        return None
    names = [crew.name for crew in roster]
    if job.crew is not None and job.crew not in names:
        return f"it is for the crew {job.crew!r}, which is not in the roster.{did_you_mean(job.crew, names)}"
    skills = {skill for crew in roster if job.crew in (None, crew.name) for skill in crew.skills}
    lacking = min(skills_of(job) - skills, default=None)
    if job.crew is not None:
        return f"it is for the crew {job.crew!r}, which lacks the skill {lacking!r}."
    if lacking is None:
        return f"it needs the skills {listed(map(repr, job.skill))}, and no one crew has them all."
    return f"it needs the skill {lacking!r}, which no crew has.{did_you_mean(lacking, skills)}"


def as_record(kind: Any, value: object, what: str, renamed: Mapping[str, str] | None = None) -> Any:
    """A record of that kind, from one or from a mapping of its fields."""
    if isinstance(value, kind):
        return value
    spelled = {name: key for key, name in (renamed or {}).items()}
    names = signature(kind).parameters
    known = [spelled.get(name, name) for name in names]
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is {value!r}; it must be a mapping with {listed(known)}.")
    arguments = {(renamed or {}).get(key, key): entry for key, entry in value.items()}
    if unknown := arguments.keys() - names:
        raise InputError(f"{what} has the key {listed(sorted(map(repr, unknown)))}; use {listed(known)}.")
    try:
        return kind(**arguments)
    except TypeError:
        raise InputError(f"{what} is incomplete or malformed; its keys are {listed(known)}.") from None


def _hashable(place: Any) -> Hashable:
    """A stage is done where its element is."""
    place = place.element if isinstance(place, StageOf) else place
    return tuple(place) if isinstance(place, list | tuple) else place


def _signed(value: Any, what: str) -> Amount:
    try:
        negative = value < 0
    except TypeError:
        negative = False
    return -exact(-value, what) if negative else exact(value, what)
