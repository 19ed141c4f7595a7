"""The damage list: whether each row is a job, how much work it takes, and an account of every row."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise, permutations
from operator import add
from typing import Any, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, fields, jobs
from gnnpr.formats.columns import WORK, drop_totals, flow_unit
from gnnpr.formats.elements import BLANK, Finder, Hit, Index, Places, headed
from gnnpr.formats.equipment import label
from gnnpr.formats.fields import work_columns
from gnnpr.formats.lookup import ByKey, grouped, listed_in, loose, narrowed, suggestion
from gnnpr.formats.network import Settings, Terms
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import GEOMETRY, Column, Numbers, Table, fold, only, without_unit, words_of
from gnnpr.formats.times import HOUR
from gnnpr.formats.work import Work, is_work, unit_in_header
from gnnpr.model.amounts import Amount, Chance, plain
from gnnpr.model.records import Stage
from gnnpr.options import Options, several
from gnnpr.printable import counted

# What becomes of a row.
JOB = "a job"
ADDED = "added to another row's job"
REPEATED = "a repeat of another row"
UNDAMAGED = "undamaged, done or cancelled"
NO_SERVICE = "unreachable or out of service"
NO_REPORT = "a header, a total or a blank"
FATES = (JOB, ADDED, REPEATED, UNDAMAGED, NO_SERVICE, NO_REPORT)

_TICKET, _POSITION = "ticket", "position"  # what tells two rows on one element apart

_NUMBER_OF_STAGE = r"(?i)^(?:stage|step)?\W*(\d+(?:\.\d+)?)(?:st|nd|rd|th)?\W*"
_BETWEEN_ENDS = r"\s*(->|[-–—])\s*"

# Patterns of folded headers, and of folded cells.
_HEADS_DAMAGE = (
    "ds|(is)?(damaged?|failed|broken|severity)+(state|status|level|class|grade|degree|category|extent)?"
    "|needsrepair|repair(needed|required)"
)
_HEADS_SURVEY = f"(?!(damage|severity)$)({_HEADS_DAMAGE})"  # a blank there is no damage, unless the row gives work
_HEADS_STATUS = (
    "(current|repair|job|ticket|work|order|wo|outage|incident|fault|restoration|asset|line|pipe|road)*"
    "(status|state|condition|outcome|resolution|disposition)(code)?"
)
_HEADS_DONE = (
    "(is|date|time)*(restored|repaired|fixed|done|completed?|resolved|cancell?ed|duplicate)(at|on|date|time)*"
    "|(date|time)+closed|closed(at|on|date|time)+"
)
_HEADS_TICKET = "(work)?(ticket|order|wo|job|incident|case|report|call|request)(id|no|nr|number|code|ref)?"
_HEADS_TASK = "task", "activity"
_HEADS_POSITION = {"chainage", "loc", "location", "position", "milepost", "km", "distance", "offset", "address", "span"}
_HEADS_CHANCE_OF_STATE = r"p?(ds|damagestate)(\d|none|slight|moderate|extensive|complete)"
_NO_REPAIR = (
    "no(visible)?(damage|fault|leak)(found|observed)?|notdamaged|undamaged|intact|unaffected|ds0"
    "|(closed|repairs?|work|job|service|power|supply|fully|already)*"
    "(restored|repaired|fixed|done|completed|finished|resolved|(re)?energi[sz]ed|cancell?ed|void(ed)?|duplicate"
    "|rejected|withdrawn)(and|closed|by|customer)*"
    "|(repairs?|work|job)complete|backinservice|falsealarm|norepairneeded|noaction"
)
_WORKING = "ok|good|fine|normal|working|operational|functional|inservice|up"
_MAY_BE_SETTLED = f"(closed|complete|resolved|restored|repaired|cancel).*|{_WORKING}"  # a road is closed too
_NEEDS_REPAIR = (
    "|nan|na|null|damaged|broken|failed|fault(ed)?|cut|down|out|outofservice|destroyed|burst|leak(ing)?|break|blocked|flooded"
    "|collapsed|offline|notworking|nonfunctional|open|active|new|pending|reported|confirmed|(crew|un)?assigned"
    "|dispatched|enroute|onsite|scheduled|inprogress|(not)?started|onhold|waiting|todo|assessed|reopened|planned"
    "|notrestored|(not|un)repaired|slight|minor|light|moderate|medium|major|heavy|extensive|severe|total|low|high"
)
_HEADS_WORKING = f"(is)?({_WORKING})"
_NOTHING = "(?!)"
# Under each kind of header: the words that mean no job, and those that may, which are asked. The first that fits holds.
_MEANINGS = {
    _HEADS_DAMAGE: (f"no|none|{_NO_REPAIR}", _WORKING),
    _HEADS_STATUS: (_NO_REPAIR, f"none|{_MAY_BE_SETTLED}"),
    _HEADS_DONE: (f"yes|{_NO_REPAIR}", r".*\d.*"),  # a date may be an estimate, or that of a past event
    f"{_HEADS_WORKING}|(is)?closed": (_NO_REPAIR, "yes"),  # it may be from before the event
    # Under any other header, such as `inspection status` or `notes`, no word settles it.
    ".*((status|stage|phase|progress|complete).*|state?)": (_NOTHING, f"100|{_MAY_BE_SETTLED}|{_NO_REPAIR}"),
    ".*": (_NOTHING, _NO_REPAIR),
}


class Entry(NamedTuple):
    """What became of one row. Its texts hold the user's own words, and are empty where they do not apply."""

    file: str
    place: str  # as in `line 3`
    fate: str  # one of FATES
    element: str = ""  # as in `link 'P3' (1 – 3)`
    matched_by: str = ""  # the column, or the columns of its ends or its place
    work: int | float | None = None
    note: str = ""  # why it gives no job of its own


def summary(account: Iterable[Entry]) -> str:
    """As in `5 rows: 4 a job; 1 a repeat of another row`, where the counts add up."""
    counts = Counter(entry.fate for entry in account)
    rows = counted(counts.total(), "row")
    return f"{rows}: {'; '.join(f'{counts[fate]:,} {fate}' for fate in FATES if counts[fate])}" if counts else rows


@dataclass(eq=False)
class Report:
    """One row."""

    table: Table
    row: int
    hit: Hit | None  # a row that is no job need not name anything
    matched_by: str
    chance: Chance | None
    terms: Terms
    own_work: Amount | None
    work: Amount  # with that of the rows that are added to it
    fate: str = JOB
    note: str = ""
    stages: Sequence["Report"] = ()  # the rows of its element's jobs in turn, where it has several
    follows: Sequence["Report"] = ()  # those of its element's rows whose tickets it has under `after`

    @property
    def where(self) -> str:
        return self.table.where(self.row)

    @cached_property
    def task(self) -> str:
        """Its own column, or else the words beside the number of its stage."""
        column = self.table.column(*_HEADS_TASK)
        return str((column and column.values[self.row]) or re.sub(_NUMBER_OF_STAGE, "", self.terms.get("stage", "")))

    @cached_property
    def stage(self) -> tuple[object, ...]:
        """What tells it from another stage of the same repair. Skills do so with or without a roster."""
        column = jobs.term_column(self.table, "skill")
        skills = jobs.skills_in(column and column.values[self.row])
        return fold(self.terms.get("stage", "")), fold(self.task), set(map(loose, skills or ()))

    def fields(self, share: Amount = 1) -> Terms:
        """Those of the Node or Link, which has such a share of the work."""
        # The opening is the element's, whichever row gives it.
        opening = {name: row.terms[name] for row in self.stages or [self] for name in jobs.FOR_WATER & {*row.terms}}
        earlier = tuple(Stage(row.work * share, **row.own_fields()) for row in self.stages[:-1])
        return self.own_fields() | opening | {"earlier_stages": earlier}

    def own_fields(self) -> dict[str, Any]:
        fields = {name: term for name, term in self.terms.items() if name in Stage._fields}
        fields["after"] = [name for hit in self.terms.get("after", ()) for name in _names_of(hit)]
        return fields | {"task": self.task} if self.stages and self.task else fields


def _names_of(hit: Hit) -> list[Hashable]:
    """As a plan has them."""
    links: list[Hashable] = [(link.source, link.target, link.id)[: 2 + (link.id is not None)] for link in hit.strands]
    return links or [label(hit.part) if hit.part else hit.node]


class Damage:
    """`jobs` has one report for each damaged element. Raises InputError, with its place, for a row it cannot use."""

    def __init__(self, tables: Sequence[Table], index: Index, system: str | None, settings: Settings) -> None:
        self.tables, self.settings, self.options = tables, settings, settings.options
        self._doubts: dict[str, list[str]] = defaultdict(list)  # of each sort, only the first is told in full
        places = Places(index, system, self.options)
        filled = [table for table in tables if table.rows]
        if tables and not filled:
            notice(f"{tables[0].file} has no rows, so nothing is damaged.")
        self._skips = _skips(filled, self.options)
        for table in filled:
            drop_totals(table, index.nodes.ids)
        columns = {table: _column_of_work(table, self.options) for table in filled}
        work = Work(columns, Numbers(columns.values(), self.options.decimal), settings)
        self.rows = [report for table in filled for report in self._reports(table, work, places)]
        self._find_what_they_wait_for(index)
        self._combine_repeats()
        self.jobs = [report for report in self._with_fate(JOB) if report not in report.stages[:-1]]
        self._refuse_circles()
        for first, *others in self._doubts.values():
            notice(f"{first} The same goes for {len(others):,} more." if others else first)
        for table in filled:
            jobs.name_unread_columns(table)

    def account(self, why_no_service: Callable[[Hit], str | None]) -> tuple[Entry, ...]:
        """An entry for each row, in the order of the files."""
        facts: dict[Table, dict[int, tuple]] = {t: dict.fromkeys(t.left_out, (NO_REPORT,)) for t in self.tables}
        for report in self.rows:
            fate, note, work = report.fate, report.note, report.own_work and plain(report.own_work)
            if report.hit and fate in (JOB, ADDED) and (why := why_no_service(report.hit)):
                fate, note = NO_SERVICE, why
            place = report.table.places[report.row]
            facts[report.table][place] = fate, str(report.hit or ""), report.matched_by, work, note
        return tuple(
            Entry(table.file, f"{table.unit} {place}", *own[place])
            for table, own in facts.items()
            for place in sorted(own)
        )

    def _reports(self, table: Table, work: Work, places: Places) -> Iterator[Report]:
        column, default = work.columns.get(table), self.options.default_demand
        chances = fields.chances(table, self.options.chance_column)
        of_states = _chances_of_states(table)
        reasons = _without_job(table, column, self._skips)
        reasons |= {row: "it is certain to be undamaged" for row, chance in of_states.items() if not chance}
        terms = jobs.terms_in(table, self.settings, reasons)
        rows = [row for row in range(len(table.rows)) if row not in reasons]
        finder = Finder(table, rows, places, self.options)
        if rows and not column and default is None:
            notice(f"{table.file} gives no demand, so each repair is 1; --demand-column names the work.")
        fallback = cells.amount(1 if default is None else default, "--default-demand")
        for row, amount in enumerate(work.values(table, lambda row: f"{table.where(row)}: the demand", reasons)):
            hit, matched_by = self._element(finder, row, is_job=row not in reasons)
            if amount is None and row not in reasons:
                if column and default is None:
                    raise InputError(f"{table.where(row)}: no demand; give one (0 if whole), or set --default-demand.")
                amount = fallback
            report = Report(
                table, row, hit, matched_by, of_states.get(row, chances[row]), terms[row], amount, amount or 0
            )
            if not amount:
                report.fate, report.note = UNDAMAGED, reasons.get(row, "its work is 0")
            yield report

    def _element(self, finder: Finder, row: int, is_job: bool) -> tuple[Hit | None, str]:
        """A row that is no job gives no error and no notice."""
        where = finder.table.where(row)
        finder.index.doubts.clear()
        try:
            found = finder.hit(row)
        except InputError as error:
            if is_job:
                raise InputError(f"{where}: {error}") from error
            return None, ""
        for sort, doubt in finder.index.doubts.items() if is_job else ():
            self._doubts[sort].append(f"{where}: {doubt}")
        return found

    def _with_fate(self, fate: str) -> list[Report]:
        return [report for report in self.rows if report.fate == fate]

    def _find_what_they_wait_for(self, index: Index) -> None:
        """Put elements in place of the text under `after`. It names them by id, by their ends, or by a row's ticket."""
        waiting = [report for report in self._with_fate(JOB) if "after" in report.terms]
        rows: list[Any] = [report for report in self.rows if report.hit] if waiting else []
        rows_on = Counter(report.hit for report in rows)
        tickets = {table: _tickets(table) for table in self.tables}
        by_ticket = ByKey((row.table.get(row.row, header), row) for row in rows for header in tickets[row.table])
        links = [(link, hit) for hit in rows_on for link in hit.strands]
        by_ends = ByKey((f"{a}-{b}", hit) for link, hit in links for a, b in permutations((link.source, link.target)))

        def called(typed: str) -> list[Hit]:
            found = index.called(typed) + by_ends(re.sub(_BETWEEN_ENDS, "-", typed))
            return narrowed(dict.fromkeys(found + [row.hit for row in by_ticket(typed)]), rows_on.get)

        for report in waiting:
            after = []
            for name in listed_in(report.terms["after"], called):
                what, found = f"{report.where}: after names {name!r}, which", called(name)
                if not found:
                    near = suggestion(name, by_ticket.items, (link.id for link, _ in links), index.nodes.ids)
                    raise InputError(f"{what} is no node, link or ticket.{near}")
                if found[1:]:
                    raise InputError(f"{what} could be {listed(found)}; write `node` or `link` before its id.")
                for row in by_ticket(name):
                    row.table.used |= dict.fromkeys(tickets[row.table], _TICKET)
                if found == [report.hit] and (rows_on[report.hit] > 1 or "stage" in report.terms):  # an earlier stage
                    report.follows = [*report.follows, *{*by_ticket(name)} - {report}]
                elif rows_on[found[0]]:
                    after += found
                else:
                    self._doubts["after"].append(f"{what} is not listed as damaged, so the job does not wait.")
            report.terms = {**report.terms, "after": after}

    def _refuse_circles(self) -> None:
        repair_of = {report.hit: report for report in self.jobs}
        waits: TopologicalSorter[Report] = TopologicalSorter()
        for report in self._with_fate(JOB):
            waits.add(report, *report.follows, *filter(None, map(repair_of.get, report.terms.get("after", ()))))
            for before, later in pairwise(report.stages):
                waits.add(later, before)
        try:
            waits.prepare()
        except CycleError as error:
            circle = " waits for ".join(f"{report.hit} in {report.where}" for report in reversed(error.args[1]))
            raise InputError(
                f"the jobs wait in a circle: {circle}. Change `after` or `stage` in one of these rows."
            ) from None

    def _combine_repeats(self) -> None:
        found: dict[object, list[Report]] = defaultdict(list)
        for report in self._with_fate(JOB):
            parts = _parts(report)
            earlier = list({other: None for part in parts for other in found[part]})
            if same := [other for other in earlier if not _are_stages(other, report)]:
                self._combine(same, report, is_new=not all(map(found.get, parts)))
            elif earlier:
                self._add_stage(earlier[0], report)
            for part in parts if report.fate != REPEATED else ():
                found[part].append(report)
        for report in self._with_fate(UNDAMAGED):
            for job in found[_parts(report)[0]][:1]:
                if not (_are_stages(job, report) or (job.table is report.table and _differ(job, report, _TICKET))):
                    doubt = f"{job.where}: {job.hit} is planned, though in {report.where} {report.note}."
                    self._doubts["both"].append(doubt)

    def _add_stage(self, first: Report, report: Report) -> None:
        """Stages go by their numbers; else those that wait for another come last; and else by their rows."""
        also = f"{report.where}: {report.hit} is also in {first.where}"
        numbers = {_number_of_stage(first), _number_of_stage(report)}
        if first.hit != report.hit or (len(numbers) > 1 and math.inf in numbers):
            raise InputError(f"{also}; for its stages, name it alike and give each row a number under `stage`.")
        stages = sorted([*(first.stages or [first]), report], key=lambda row: (_number_of_stage(row), any(row.follows)))
        for stage in stages:
            stage.stages = stages
        report.table.use("task", report.table.column(*_HEADS_TASK))
        if len(numbers) == 1 and not stages[-1].follows:
            doubt = f"{also}; they are stages in that order, unless you number them under `stage`."
            self._doubts["stage"].append(doubt)

    def _combine(self, earlier: list[Report], report: Report, is_new: bool) -> None:
        """Two breaks, whose work adds up, or one that is reported twice. `is_new` if it names further links too."""
        first = earlier[0]
        comparable = [other for other in earlier if other.table is report.table and other.hit == report.hit]
        # Rows under one ticket are one break, wherever they place it.
        apart = [_differ(o, report, _TICKET) is not False and _differ(o, report, _POSITION) for o in comparable]
        is_placed_apart = bool(apart) and all(apart)
        twins = [other for other in earlier if _size(other) == _size(report)]
        also = f"{report.where}: {report.hit} is also in {(twins or earlier)[0].where}"
        if twins and not is_placed_apart:
            if not is_new:
                report.fate, report.note = REPEATED, twins[0].where
                first.terms = _merged(first.terms, report.terms, max)
            self._doubts["repeat"].append(f"{also}; its work counts once. If they are two breaks, add it up.")
            return
        alike = first in comparable and first.chance == report.chance
        alike &= all(first.terms.get(name) == report.terms.get(name) for name in ("skill", "crew"))
        is_link = report.hit and report.hit.strands
        if not alike or False in apart or not (is_link or is_placed_apart or _differ(first, report, _TICKET)):
            raise InputError(f"{also}; give it one row, with all its work.")
        first.work += report.work
        first.terms = _merged(first.terms, report.terms, add)
        report.fate, report.note = ADDED, first.where
        if not is_placed_apart:
            self._doubts["added"].append(f"{also}; they are taken for two breaks, and their work is added.")


def _size(report: Report) -> object:
    return report.own_work, report.chance, report.terms.get("leak_area")


def _merged(first: Terms, second: Terms, of_openings: Callable[[Any, Any], Any]) -> Terms:
    """The stricter of each term. A break comes before a leak, in the alphabet too."""
    stricter: dict[str, Any] = {"not_before": max, "spread": max, "after": add, "leak_area": of_openings}
    both = first.keys() & second.keys() - {"skill", "crew"}
    return {**second, **first, **{name: stricter.get(name, min)(first[name], second[name]) for name in both}}


def _are_stages(first: Report, second: Report) -> bool:
    """Between two files, a blank says nothing."""
    pairs = zip(first.stage, second.stage, strict=True)
    differ = any(a != b and (first.table is second.table or (a and b)) for a, b in pairs)
    return differ or first in second.follows or second in first.follows


def _number_of_stage(report: Report) -> float:
    """Infinite where it has none."""
    found = re.match(_NUMBER_OF_STAGE, report.terms.get("stage", ""))
    return float(found[1]) if found else math.inf


def _tickets(table: Table) -> list[str]:
    """The headers of the list's own numbers for its rows."""
    own = headed(table, _HEADS_TICKET) or headed(table, "id")
    return [header for header, _ in own if table.used.get(header, _TICKET) == _TICKET]


def _parts(report: Report) -> Sequence[object]:
    """What two rows may have in common: each stretch or circuit of a link, or else the whole element."""
    return (report.hit and report.hit.strands) or [report.hit]


def _differ(first: Report, second: Report, meaning: str) -> bool | None:
    """Whether two rows of one table differ in their ticket, or in their position; None if nothing tells."""
    table = first.table
    if meaning == _TICKET:
        headers = _tickets(table)
    else:
        headers = [h for h in table.headers if h == GEOMETRY or table.used.get(h) == meaning]
        headers += [h for h in table.headers if _HEADS_POSITION & set(words_of(h))]
    table.used |= dict.fromkeys(headers, meaning)
    pairs = [(table.get(first.row, header), table.get(second.row, header)) for header in headers]
    return max((a != b for a, b in pairs if a not in BLANK and b not in BLANK), default=None)


# Whether a row is a job. Each cell is judged by its header and its own word, whatever else the table holds.

_Skips = dict[tuple[str, str | None], bool]  # by the folded header and a value, or None for any: whether it is no job


def _skips(tables: Sequence[Table], options: Options) -> _Skips:
    """What the user has said with --skip and --keep. Raises InputError for a column that no table has."""
    skips = {}
    for given, is_skipped in (options.skip, True), (options.keep, False):
        for text in several(given):
            header, has_value, value = text.partition("=")
            if tables and not any(headed(table, fold(header)) for table in tables):
                raise InputError(
                    f"{tables[0].file} has no column {header!r} for --skip or --keep; it has {tables[0].listing}."
                )
            skips[fold(header), loose(value) if has_value else None] = is_skipped
    return skips


def _without_job(table: Table, work: Column | None, skips: _Skips) -> dict[int, str]:
    """The rows that need no repair, each with its reason. Raises InputError where a word may or may not say so."""
    reasons: dict[int, str] = {}
    doubts: dict[int, tuple[str, str]] = {}
    for header, values in table.columns():
        name = fold(header)
        is_named = any(name == own for own, _ in skips)
        if header in (GEOMETRY, *table.used) and not is_named:
            continue
        rows_of = grouped(("" if value is None else str(value)[:200], row) for row, value in enumerate(values))
        words = {text: {True: "yes", False: "no", None: fold(text)}[cells.yes_or_no(text)] for text in rows_of}
        no_job, doubtful = next(meaning for heads, meaning in _MEANINGS.items() if re.fullmatch(heads, name))
        if re.fullmatch(_HEADS_WORKING, name) and "no" in words.values():
            no_job = "yes"
        if no_job != _NOTHING or is_named:
            table.used.setdefault(header, "damaged or not")
        unknown = []
        for text, word in words.items():
            skip = skips.get((name, loose(text)))
            if skip is None and (name, None) in skips:  # a bare header stands for the cells that are filled
                skip = skips[name, None] and not cells.is_blank(text) and word != "no"
            if skip is False:
                continue
            if skip or re.fullmatch(no_job, word):
                reasons.update(dict.fromkeys(rows_of[text], f"{header!r} is {text!r}"))
            elif re.fullmatch(doubtful, word):
                doubts.update(dict.fromkeys(rows_of[text], (header, text)))
            elif not word and any(words.values()) and re.fullmatch(_HEADS_SURVEY, name):
                blank = [row for row in rows_of[text] if not work or cells.is_blank(work.values[row])]
                reasons.update(dict.fromkeys(blank, f"{header!r} is blank"))
            elif re.fullmatch(_HEADS_STATUS, name) and not re.fullmatch(_NEEDS_REPAIR, word):
                unknown.append(text)
        if unknown:
            notice(
                f"{table.file}: rows whose {header!r} is {listed(map(repr, unknown))} are planned as damaged; "
                f"--skip {_setting(header, unknown[0])} would leave some out."
            )
    if asked := sorted(doubts.keys() - reasons.keys()):
        header, text = doubts[asked[0]]
        settings = list(dict.fromkeys(_setting(*doubts[row]) for row in asked))[:5]
        raise InputError(
            f"{table.where(asked[0])}: {header!r} is {text!r}, which may or may not mean that no repair is needed. "
            f"Leave such rows out with --skip {' --skip '.join(settings)}, "
            f"or plan them with --keep {' --keep '.join(settings)}"
        )
    if rows := sorted(reasons):
        notice(
            f"{table.file}, {table.unit} {listed(table.places[row] for row in rows)}: no job, as "
            f"{listed(dict.fromkeys(map(reasons.get, rows)), 3)}; --keep COLUMN=VALUE plans such rows."
        )
    return reasons


def _setting(header: str, value: str) -> str:
    """For --skip or --keep, to paste. Each date is another, so for those it names the whole column."""
    is_date = re.fullmatch(_HEADS_DONE, fold(header)) and not cells.is_number(value)
    text = header.strip() if is_date else f"{header.strip()}={value}"
    return f'"{text}"' if shlex.quote(text) != text else text  # double quotes serve on Windows too


def _chances_of_states(table: Table) -> dict[int, float]:
    """Each row's chance of damage, where columns such as DS_0 to DS_3 give the probability of each damage state."""
    columns = headed(table, _HEADS_CHANCE_OF_STATE)
    if len(columns) < 2:
        return {}
    whole = [number for number, (header, _) in enumerate(columns) if fold(header).endswith(("0", "none"))]
    notice(
        f"{table.file}: {listed(repr(column.header) for column in columns)} are read as the probabilities of damage "
        "states. A plan repairs all that may be damaged; gnnpr advise uses the chances."
    )
    chances = {}
    for row, typed in enumerate(zip(*(table.use("chance", column) for column in columns), strict=True)):
        what = f"{table.where(row)}: a probability"
        shares = [0 if cells.is_blank(share) else cells.amount(str(share).rstrip("%"), what) for share in typed]
        if whole and any(shares):
            chances[row] = float(1 - shares[whole[0]] / sum(shares))
        elif not (whole or any(shares) or all(map(cells.is_blank, typed))):  # only states of damage, and none likely
            chances[row] = 0
    return chances


# How much work.


def _column_of_work(table: Table, options: Options) -> Column | None:
    """The user's; else by its usual name; else the only one that suggests work. Raises InputError for several."""
    column = table.column(options.link_demand_column or "", options.demand_column or "", *WORK)
    if column and not options.demand_column and (unit := flow_unit(table, column)):
        raise InputError(
            f"{table.file}: {column.header!r} is in {unit}, which is use and not repair work; "
            "name the work with --demand-column."
        )
    if not column:
        # Without a unit, and among other columns, `time` is when the damage happened.
        timed = headed(table, "time(s|min|minutes|h|hrs|hours|days)" + ("?" if len(table.headers) == 2 else ""))
        found = [c for c in work_columns(table) or timed if _holds_work(c)]
        found = narrowed(found, lambda column: without_unit(column.header) != "damage")
        names = " and ".join(repr(c.header) for c in found)
        if [unit_in_header(table, c) for c in found] == [HOUR, HOUR / 60]:
            found = _hours_and_minutes(table, *found)
        if column := only(found, f"{table.file}: which column is the repair work", "--demand-column"):
            notice(f"{table.file}: {names} is taken as the repair work; see --demand-column.")
    table.use("demand", column)
    return column


def _holds_work(column: Column) -> bool:
    """Not `damaged` as 1 and 0, nor `restored` with its hours of the day."""
    name = fold(column.header)
    is_yes_or_no = all(value in BLANK or cells.yes_or_no(value) is not None for value in column.values)
    if re.fullmatch(f"{_HEADS_DONE}|deadline.*", name) or (re.fullmatch(_HEADS_DAMAGE, name) and is_yes_or_no):
        return False
    return any(map(is_work, column.values))


def _hours_and_minutes(table: Table, hours: Column, minutes: Column) -> list[Column]:
    """One column for the two, if they are the parts of one time."""
    pairs = [(a or 0, b or 0) for a, b in zip(hours.values, minutes.values, strict=True)]
    if not all(re.fullmatch(r"\d+ [0-5]?\d", f"{a} {b}") for a, b in pairs):
        return [hours, minutes]
    given = zip(hours.values, table.use("demand", minutes), strict=True)
    times = [None if a in BLANK and b in BLANK else f"{a or 0} h {b or 0} min" for a, b in given]
    return [Column(hours.header, times)]
