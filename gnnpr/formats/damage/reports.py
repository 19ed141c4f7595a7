"""From the rows of a damage list to one report for each damaged element, with an account of every row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gnnpr.errors import InputError, listed
from gnnpr.formats import account
from gnnpr.formats.damage import repeats
from gnnpr.formats.damage.finding import Finder
from gnnpr.formats.damage.index import Hit, Index
from gnnpr.formats.damage.matching import Matcher, Naming
from gnnpr.formats.damage.places import Places
from gnnpr.formats.damage.states import States
from gnnpr.formats.damage.work import likely_work, named_work
from gnnpr.formats.meaning import amounts, jobs, meeting
from gnnpr.formats.meaning.columns import drop_second_header
from gnnpr.formats.meaning.settings import Settings
from gnnpr.formats.meaning.strands import NO_TERMS, Terms
from gnnpr.formats.meaning.work import Work, is_work
from gnnpr.formats.tables import cells, headers
from gnnpr.formats.tables.numbers import Numbers
from gnnpr.formats.tables.table import Column, Table
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.chances import Chance


@dataclass(eq=False)
class Report:
    """One row."""

    table: Table
    row: int
    hit: Hit | None = None  # a row that is no job need not name anything
    matched_by: str = ""
    own_work: Amount | None = None
    work: Amount = 0  # with that of the rows that are added to it
    chance: Chance | None = None
    terms: Terms = NO_TERMS
    fate: str = account.JOB
    note: str = ""

    @property
    def where(self) -> str:
        return self.table.where(self.row)


class Damage:
    """Raises InputError, with the file and the place, for a row that it cannot use."""

    def __init__(self, tables: Sequence[Table], index: Index, system: str | None, settings: Settings) -> None:
        self.tables, self.settings, self.options, self.notices = tables, settings, settings.options, settings.notices
        self._matcher, tolerance = Matcher(index), self.options.tolerance
        tolerance = meeting.TOLERANCE if tolerance is None else cells.amount(tolerance, "--tolerance")
        self._places = Places(index, system, float(tolerance))
        self._work: dict[Table, Column | None] = {}
        if tables and not any(table.rows for table in tables):
            self.notices.append(f"{tables[0].file} has no rows, so nothing is damaged.")
        self.rows = [report for table in tables if table.rows for report in self._reports(table)]
        self._add_work()
        self.jobs = self._combined()
        for first, *others in self._matcher.doubts.values():
            self.notices.append(first + f" The same goes for {len(others):,} more." * bool(others))

    def account(self, why_no_service: Callable[[Hit], str | None]) -> tuple[account.Entry, ...]:
        """An entry for each row, in the order of the files."""
        entries = [
            (number, place, table, (account.NO_REPORT,))
            for number, table in enumerate(self.tables)
            for place in table.left_out
        ]
        for report in self.rows:
            fate, note, table, work = report.fate, report.note, report.table, report.own_work
            if report.hit and fate in (account.JOB, account.ADDED) and (why := why_no_service(report.hit)):
                fate, note = account.NO_SERVICE, why
            facts = fate, str(report.hit or ""), report.matched_by.strip(), work and plain(work), note
            entries.append((self.tables.index(table), table.places[report.row], table, facts))  # type: ignore[arg-type]
        entries.sort(key=lambda entry: entry[:2])
        return tuple(account.Entry(table.file, f"{table.unit} {place}", *facts) for _, place, table, facts in entries)

    def _reports(self, table: Table) -> list[Report]:
        headers.drop_totals(table, self._matcher.index.nodes.ids, self.notices)
        top = table.rows[0].values() if table.rows else ()
        if not any(map(is_work, top)) and not any(self._matcher.hits(Naming(cell)) for cell in top if cell):
            worded = [h for h in table.headers if not any(cells.is_number(row.get(h)) for row in table.rows[:6])]
            drop_second_header(table, worded or table.headers[:1], self.notices)
        if (utility := table.column("utility")) and not all(map(cells.is_blank, utility.values)):
            self.notices.append(f"{table.file}: {utility.header!r} is ignored; it belongs with the network's nodes.")
        work = named_work(table, self.options)
        table.use("demand", work)
        states, chances = States(table, self.notices), amounts.chances(table, self.options.chance_column)
        self._work[table] = work = work or likely_work(table, self.notices)
        reasons = states.without_job([not cells.is_blank(value) for value in table.use("demand", work)])
        terms = jobs.terms_in(table, self.settings, reasons)
        rows = [row for row in range(len(table.rows)) if row not in reasons]
        finder = Finder(table, rows, self._matcher, self._places, self.options.chosen)
        reports = [Report(table, row, chance=chances[row], terms=terms[row]) for row in range(len(table.rows))]
        for report in reports:
            if report.row in reasons:
                report.fate, report.note = account.UNDAMAGED, reasons[report.row]
                report.hit, report.matched_by = finder.namings.plain_hit(report.row)
            else:
                report.hit, report.matched_by = finder.hit(report.row)
        return reports

    def _add_work(self) -> None:
        default = self.options.default_demand
        fallback = cells.amount(1 if default is None else default, "--default-demand")
        work = Work(self._work, Numbers(self._work.values(), self.options.decimal), self.settings)
        for table, column in self._work.items():
            reports = [report for report in self.rows if report.table is table and report.fate == account.JOB]
            if not column and default is None and reports:
                others = [h for h in table.headers if h not in table.used and is_work(table.rows[0].get(h))]
                unread = f" It passes over {listed(map(repr, others), 3)}." * bool(others)
                self.notices.append(
                    f"{table.file} gives no demand, so each repair is 1; --demand-column names the work.{unread}"
                )
            passed = set(range(len(table.rows))) - {report.row for report in reports}
            values = work.values(table, lambda row, table=table: f"{table.where(row)}: the demand", passed)  # type: ignore[misc]
            for report in reports:
                if (own := values[report.row]) is None and column and default is None:
                    raise InputError(
                        f"{report.where}: no demand; fill it in (0 if undamaged), or set --default-demand."
                    )
                report.own_work = report.work = fallback if own is None else own
                if not report.work:
                    report.fate, report.note = account.UNDAMAGED, "its work is 0"

    def _combined(self) -> list[Report]:
        found: dict[object, list[Report]] = {}
        for report in (report for report in self.rows if report.hit and report.fate == account.JOB):
            parts = _parts(report)
            earlier = {other: None for part in parts for other in found.get(part, [])}
            if earlier:
                self._combine(list(earlier), report, is_new=any(part not in found for part in parts))
            for part in parts if report.fate != account.REPEATED else ():
                found.setdefault(part, []).append(report)
        for report in (report for report in self.rows if report.hit and report.fate == account.UNDAMAGED):
            for job in found.get(_parts(report)[0], [])[:1]:
                if job.table is not report.table or repeats.are_one_ticket(job.table, job.row, report.row) is not False:
                    doubt = f"{job.where}: {job.hit} is planned, though in {report.where} {report.note}."
                    self._matcher.doubts["both"].append(doubt)
        return [report for report in self.rows if report.fate == account.JOB]

    def _combine(self, earlier: list[Report], report: Report, is_new: bool) -> None:
        """`is_new` if it names links that the earlier rows do not."""
        first, table = earlier[0], report.table
        same_table = [other for other in earlier if other.table is table and other.hit == report.hit]
        apart = [repeats.are_two_breaks(table, other.row, report.row) for other in same_table]
        is_placed_apart = bool(apart) and all(apart)
        twin = next(
            (other for other in earlier if (other.own_work, other.chance) == (report.work, report.chance)), None
        )
        also = f"{report.where}: {report.hit} is also in {(twin or first).where}"
        if twin and not is_placed_apart:
            if not is_new:
                report.fate, report.note = account.REPEATED, twin.where
            self._matcher.doubts["repeat"].append(f"{also}; its work counts once. If they are two breaks, add it up.")
            return
        is_link = bool(report.hit and report.hit.strands)
        alike = first in same_table and (first.chance, first.terms[:2]) == (report.chance, report.terms[:2])
        has_own_ticket = alike and repeats.are_one_ticket(table, first.row, report.row) is False
        if not alike or False in apart or not (is_link or has_own_ticket or is_placed_apart):
            raise InputError(f"{also}; give it one row, with all its work.")
        first.work += report.work
        first.terms = first.terms._replace(not_before=max(first.terms.not_before, report.terms.not_before))
        report.fate, report.note = account.ADDED, first.where
        if not is_placed_apart:
            self._matcher.doubts["added"].append(f"{also}; they are taken for two breaks, and their work is added.")


def _parts(report: Report) -> Sequence[object]:
    """What two rows may have in common: each stretch or circuit of a link, or else the whole element."""
    return (report.hit and report.hit.strands) or [report.hit]
