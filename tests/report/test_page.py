"""The HTML page, in a real browser."""

import json
import shutil
from datetime import datetime, timedelta
from operator import itemgetter

import networkx as nx
import pytest

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.formats.damage import JOB, UNDAMAGED, Entry
from gnnpr.formats.plans import plan_json
from gnnpr.report import write
from gnnpr.unseen.advice import prospects
from gnnpr.unseen.briefing import Briefing, write_advice

pytestmark = pytest.mark.slow

QUIET = ["background-networking", "component-update", "sync", "quic"]
PIXELS = "document.querySelector('canvas').toDataURL()"
HAS_COLOUR = """(name) => {
  const canvas = document.querySelector("canvas"), wanted = getComputedStyle(canvas).getPropertyValue(name);
  const rgb = [1, 3, 5].map((at) => parseInt(wanted.slice(at, at + 2), 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const matches = (at) => data[at + 3] > 100 && rgb.every((part, k) => Math.abs(data[at + k] - part) < 4);
  return data.some((_, at) => at % 4 === 0 && matches(at));
}"""

NOTHING_IS_CUT_OFF = """[...document.querySelectorAll(".card, .card div:not(.heading)")].every(
  (box) => box.scrollHeight <= box.clientHeight + 1 && box.scrollWidth <= box.clientWidth + 1)"""
SHARE_FILLED = """(shape) => {
  const { x, y, height } = shape.getBBox(), width = document.querySelector("#chart circle").cx.baseVal.value - x;
  const shares = Array.from({ length: 132 }, (_, k) => (k + 0.5) / 132);
  const points = shares.flatMap((a) => shares.map((b) => new DOMPoint(x + a * width, y + b * height)));
  const inside = points.filter((point) => shape.isPointInFill(point));
  return inside.length / shares.length ** 2;
}"""


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        pytest.skip("no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = [*(f"--disable-{feature}" for feature in QUIET), "--no-first-run"]
        yield playwright.chromium.launch(executable_path=found, args=flags)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a plan's page offline. An error, a dialog or a request for anything else fails the test."""
    context, trouble, path = browser.new_context(offline=True), [], tmp_path / "plan.html"

    def visit(result, width=1280):
        (write_advice if isinstance(result, Briefing) else write)(result, path)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        for event in "pageerror", "console", "dialog":
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert not trouble


def wait_for_drawing(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(PIXELS)


def test_the_slider_the_schedule_and_the_network_move_together(visit):
    page = visit(gnnpr.score(gnnpr.read("example:figure1"), ["v4", "v3", "v2", "v1"]))
    assert page.locator("#summary b").all_inner_texts() == ["18", "-2", "7 steps"]
    assert "total utility 10" in page.inner_text("#summary")
    assert "12.50% more loss; the greedy rule loses 16" in page.inner_text("#summary")
    assert "Not compared with the best plan" in page.inner_text("#verdict")
    assert page.get_attribute("#chart .plan", "d") != page.get_attribute("#chart .greedy", "d")
    before = wait_for_drawing(page)
    page.locator("#slider").fill("3")
    assert page.inner_text("#status") == "Step 5, repair 3 of 4: v2\n4 of 6 nodes working; utility 3 of 4 (75%)"
    assert "brings back itself, v3, v4, f2" in page.inner_text("tr.now")
    assert wait_for_drawing(page) != before
    page.locator("#schedule tbody tr").first.click()
    assert page.input_value("#slider") == "1"


def test_play_runs_to_the_end(visit):
    page = visit(gnnpr.solve(gnnpr.read("example:outage"), "ratio"))
    page.clock.install()
    page.click("#play")
    assert page.inner_text("#play") == "Pause"
    page.clock.fast_forward(20_000)
    assert "19 of 19 nodes working" in page.inner_text("#status")
    assert page.inner_text("#play") == "Play"


def test_names_stay_text(visit):
    names = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<!--a", "{{ 7 * x }}", "$x$"]
    nodes = [Node(name, control=True, position=(0, 0)) for name in names]
    page = visit(gnnpr.score(Problem([*nodes, Node("<b>")], [], name=names[0]), names))
    assert page.inner_text("h1") == names[0]
    assert page.locator("#schedule td:nth-child(3)").all_inner_texts() == names
    page.locator("#slider").fill("2")
    assert names[1] in page.inner_text("#status")
    assert (page.locator("script").count(), page.locator("img, #unreachable b").count()) == (2, 0)


def test_a_thousand_nodes_with_steps_in_the_millions_fit_a_phone(visit):
    graph = nx.random_labeled_tree(1000, seed=0)
    nodes = [Node(v, v + 0.125, 10**6 + v, v == 0) for v in graph]
    page = visit(gnnpr.solve(Problem(nodes, [Link(*ends) for ends in graph.edges]), "ratio"), width=360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("#schedule th").nth(2).bounding_box()["width"] > 60
    page.locator("#slider").fill("1000")
    assert "Step 1,000,499,500, repair 1,000 of 1,000" in page.inner_text("#status")
    whole = wait_for_drawing(page)
    page.click("#zoom-in")
    assert wait_for_drawing(page) != whole


def test_nothing_to_repair_is_an_answer_and_nodes_explain_themselves(visit):
    page = visit(gnnpr.solve(Problem([Node("core", 3, 0, True)], []), "ratio"))
    assert page.inner_text("#verdict") == "Nothing to repair"
    assert not page.is_visible("#slider")
    page.hover("canvas")
    assert page.inner_text("#tip") == "core\nutility 3, undamaged\nworks from the start"


def test_the_gantt_chart_follows_the_slider_and_each_crew_prints_on_its_own_sheet(visit):
    nodes = [Node("core", 0, 0, True), Node("slow", 1, 6), Node("<i>quick", 2, 1), Node("far", 4, 0)]
    links = [Link("core", "slow"), Link("core", "<i>quick"), Link("core", "far", 3, id="<b>P-7")]
    page = visit(gnnpr.score(Problem(nodes, links, 2, crews=2), ["slow", "<i>quick", ("core", "far")]))
    quick, link, slow = (page.locator(f"[data-moment='{moment}']").bounding_box() for moment in (1, 2, 3))
    assert slow["y"] < quick["y"] == link["y"] and slow["x"] == quick["x"]
    assert [link["x"] - quick["x"], link["width"]] == pytest.approx([slow["width"] / 6, slow["width"] / 2], abs=2)
    page.locator("#slider").fill("2")
    assert page.inner_text("#status").startswith("Step 2, 2 of 3 done: link <b>P-7: core – far, by crew 2")
    assert "link <b>P-7" in page.inner_text("tr.now")
    assert page.locator("#gantt-now").bounding_box()["x"] == pytest.approx(link["x"] + link["width"], abs=5)
    page.click("[data-moment='3']")
    assert page.input_value("#slider") == "3" and "slow" in page.inner_text("tr.now")
    jobs = page.locator("#jobs td:nth-child(2)").all_inner_texts()
    assert jobs == ["slow\nwork 6", "<i>quick\nwork 1", "link <b>P-7: core – far\nwork 3"]
    page.evaluate("window.print = () => {}")
    page.click("#print-jobs")
    assert page.pdf().count(b"/Type /Page\n") == 2


def test_partial_service_and_full_lines_follow_the_slider(visit, grid):
    page = visit(grid)
    assert page.inner_text("#verdict").endswith("under a DC power flow")
    assert "the connectivity plan loses 33 MW × steps" in page.inner_text("#summary")
    page.locator("#slider").fill("1")
    assert page.inner_text("#status").endswith("4 of 11 MW served (36%); 1 node partly served; 1 line at the limit")
    wait_for_drawing(page)
    assert page.evaluate(HAS_COLOUR, "--limit")
    assert page.evaluate("[0, 1, 2].map((moment) => shareAt(1, moment))") == [0, 0.4, 1]
    page.locator("#slider").fill("2")
    assert page.inner_text("#status") == "Step 3, repair 2 of 3: link L2: plant – town\n10 of 11 MW served (90%)"
    wait_for_drawing(page)
    assert not page.evaluate(HAS_COLOUR, "--limit")
    assert page.locator("#limits td").all_inner_texts() == ["link L1: plant – town", "4 MW", "2 steps"]
    assert page.locator("#returns td").all_inner_texts()[:4] == ["town", "10", "step 1", "step 3"]


def test_in_real_time_the_chart_the_slider_and_the_tables_agree(visit, timed):
    result, ends = timed
    page = visit(result)
    assert page.locator("#summary b").first.inner_text() == "14 MWh" and "step " not in page.inner_text("#summary")
    labels = {
        label.text_content(): float(label.get_attribute("x"))
        for label in page.locator("#chart text[text-anchor]").all()
    }
    rows, left = page.locator("#schedule tbody tr"), float(page.get_attribute("#chart circle", "cx"))
    for moment, (end, gain) in enumerate(zip(ends, ["+4", "+6", "+1"], strict=True), 1):
        page.locator("#slider").fill(str(moment))
        cells = rows.nth(moment - 1).locator("td").all_text_contents()
        assert end in page.inner_text("#status") and cells[1].endswith(end) and cells[4] == gain
        hours = 3 * (float(page.get_attribute("#chart circle", "cx")) - left) / (labels[ends[2]] - left)
        assert hours == pytest.approx([0.5, 1.5, 3][moment - 1])
    assert all(map(str.endswith, page.locator("#returns td").all_inner_texts()[2:4], ends))
    assert page.locator("#limits td").last.inner_text() == "1 h"
    share = page.eval_on_selector("#chart .area", SHARE_FILLED)  # of the box round 11 MW and 3 hours
    assert share * 11 * 3 == pytest.approx(14, rel=0.02)


def test_a_simulator_that_gives_only_totals_claims_nothing_of_nodes(visit, grid):
    page = visit(gnnpr.score(grid.problem.replace(service=lambda failed: 9 - 3 * len(failed)), grid))
    page.locator("#slider").fill("2")
    assert page.inner_text("#status").endswith("6 of 9 MW served (66%)")
    assert "connected" in page.inner_text("#network .legend") and not page.locator("#returns").count()


def test_the_gantt_chart_has_drives_and_rests_and_the_map_has_routes(visit, storm):
    page = visit(storm)
    assert page.locator("#gantt text:not(.name)").all_text_contents() == ["North", "South", "Spare"]
    boxes = "(shapes) => shapes.map((shape) => shape.getBBox()).map(({ x, width }) => [x, x + width])"
    (start, end), *_ = page.eval_on_selector_all("[data-moment='1']", boxes)  # from 0.5 to 2.5

    def times(selector):
        return [
            round(0.5 + 2 * (x - start) / (end - start), 2)
            for box in page.eval_on_selector_all(selector, boxes)
            for x in box
        ]

    assert times("#gantt .rest") == [0, 1, 3, 25]
    assert times("[data-moment='3']") == [1.5, 3, 25, 25.5]
    assert times("#gantt .drive") == [0, 3, 1, 1.5]
    page.locator("#slider").fill("2")
    assert page.inner_text("#status").startswith("Sun 28 Mar 04:00, 2 of 3 done: link 1E5: Mill – Ålen, by North")
    for choice, drawn in ("North", [True, False]), ("South", [False, True]), ("No routes", [False, False]):
        page.select_option("#routes", label=choice)
        wait_for_drawing(page)
        assert [page.evaluate(HAS_COLOUR, f"--crew-{crew}") for crew in (0, 1)] == drawn


def test_handouts_fit_a_phone_and_print_a_sheet_each(visit, storm):
    page = visit(storm, width=340)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    north = page.locator("#jobs section").first
    assert north.locator(".day").all_text_contents()[1] == "Sunday 28 March 2027 (the clocks change)"
    assert north.locator("td").all_text_contents()[2:5] == ["22:00", "22:30", "Sun 00:30"]
    page.fill("#find", "alen")
    assert page.locator("#returns td:visible").all_inner_texts() == ["7 (Ålen)", "40", "Sun 28 Mar 04:00"]
    page.evaluate("window.print = () => {}")
    for button, sheets in ("#print-jobs", 3), ("#returns .print", 1), ("#sheet-2 .print", 1):
        page.click(button)
        assert page.pdf().count(b"/Type /Page\n") == sheets


def test_every_row_of_the_damage_list_is_shown_and_no_text_can_turn_the_page(visit):
    name = "a\u202eb\x1b"
    problem = Problem([Node(name, control=True)], [], name=name, roster=[{"name": name}], unit=name)
    problem.account = (
        Entry(name, "line 2", JOB, f"node {name}", "id", 1),
        Entry(name, "line 3", UNDAMAGED, note=f"<b>{name}"),
    )
    page = visit(gnnpr.score(problem, [name]))
    page.locator("#slider").fill("1")
    assert page.inner_text("#account summary").startswith("The damage list has 2 rows: 1 a job; 1 undamaged")
    assert page.locator("#account td").all_text_contents()[3:] == [
        "line 3",
        f"{UNDAMAGED}<b>a\\u202eb\\x1b",
        "",
    ]
    assert "a\\u202eb\\x1b" in page.inner_text("#status")
    assert not {"\u202e", "\x1b"} & set(page.content())


def test_the_forecast_page_colours_by_return_and_keeps_names_as_text(visit):
    name = "</script><img src=x onerror=alert(1)>"
    nodes = [Node("core", 0, 0, True), Node("a", 2, 1, name=name), Node("b", 30, 8, chance=0.3), Node("island", 1, 1)]
    problem = Problem(nodes, [Link("core", "a"), Link("a", "b")], name=name)
    advice = prospects(problem, gnnpr.advise(problem, "ratio"))
    page = visit(Briefing(problem, "ratio", advice, gnnpr.forecast(problem, method="ratio")), width=390)
    assert page.inner_text("#verdict") == f"Repair next: a ({name})"
    assert page.locator("#returns tbody tr").last.inner_text().split() == ["b", "30", "1", "9"]
    assert page.evaluate("data.fan.levels.map((levels) => levels[0])") == [2, 2, 32, 32, 32]
    page.wait_for_selector("#chart .band", state="attached")
    median = page.evaluate(PIXELS)
    page.check("[value=p90]")
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.evaluate(PIXELS) != median
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def cells_of(page, selector):
    rows = "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.eval_on_selector_all(f"{selector} tbody tr", rows)


def shown_as(date):
    """A date of the JSON, to the nearest minute."""
    date = datetime.fromisoformat(date) + timedelta(seconds=30)
    return f"{date:%a} {date.day} {date:%b %H:%M}"


@pytest.mark.parametrize(("revised", "width"), [(False, 390), (True, 1280)])
def test_the_figures_agree_with_each_other_and_with_the_json(visit, revised, width):
    problem = gnnpr.read("example:storm")
    result = gnnpr.solve(problem, "greedy")
    if revised:
        result = gnnpr.replan(problem, result, 21, as_planned=True, max_iterations=200)
    page, plan = visit(result, width), json.loads(plan_json(result))
    assert page.locator("#summary b").first.inner_text() == f"{plan['loss']['amount']:,.0f} customer-hours"

    waiting = sorted((row for row in plan["returns"] if row["utility"] and row["full_at"]), key=itemgetter("full_at"))
    assert [row[:3] for row in cells_of(page, "#returns")] == [
        [f"{row['node']} ({row['name']})", f"{row['utility']:,}", shown_as(row["full_at"])] for row in waiting
    ]
    full = sum(row["utility"] for row in plan["returns"])

    def served_at(date):
        return full - sum(row["utility"] for row in waiting if row["full_at"] > date)

    for share, said in zip([0.5, 0.9, 1], page.locator("#milestones strong").all_inner_texts(), strict=True):
        date = next(date for date in ["", *(row["full_at"] for row in waiting)] if served_at(date) >= share * full)
        assert said == (shown_as(date) if date else "the start")

    ends = [job["finish_at"] for job in plan["schedule"]]
    assert [row[1][-5:] for row in cells_of(page, "#schedule")] == [shown_as(end)[-5:] for end in ends]
    assert shown_as(max(ends)) == page.locator("#summary b").last.inner_text()
    gains = sum(int(row[4].replace(",", "") or 0) for row in cells_of(page, "#schedule"))
    assert f"{full - gains:,} of {full:,} customers served at first" in page.inner_text("#summary")
    page.locator("#slider").fill("5")
    now = next(end for end in ends if page.inner_text("#status").startswith(shown_as(end)))
    assert f"{served_at(now):,} of {full:,} customers served" in page.inner_text("#status")

    for crew in plan["routes"]:
        sheet = page.get_by_role("link", name=crew, exact=True).get_attribute("href")
        own = [job for job in plan["schedule"] if job["crew"] == crew]
        assert [[cell[-5:] for cell in (row[2], row[4])] for row in cells_of(page, sheet) if len(row) > 2] == [
            [shown_as(job[key])[-5:] for key in ("leave_at", "finish_at")] for job in own
        ]
        about = page.inner_text(f"{sheet} .quiet")
        assert ("revised Mon 21 Dec 11:00" in about) == revised and "shift" in about and "('" not in about
    assert page.evaluate(NOTHING_IS_CUT_OFF) and page.evaluate("document.documentElement.scrollWidth") <= width


def test_find_a_place_tells_in_service_from_not_found(visit):
    names = ["Crow\u2019s Nest", "St. Søren", "Über-Ems"]
    nodes = [Node("a", 1, 0, True, names[0]), Node("b", 1, 1, name=names[1]), Node(7, 0, 0), Node("d", name=names[2])]
    page = visit(gnnpr.score(Problem(nodes, [Link("a", "b"), Link("b", 7)]), ["b"]))
    for typed, said, rows in [
        ("crows nest", "a (Crow\u2019s Nest) is in service.", []),
        ("st soren", "", ["b (St. Søren)"]),
        ("uber ems", "", ["d (Über-Ems)"]),
        ("7", "node 7 is back from step 1.", []),
        ("Atlantis", "Not found: no place is called “Atlantis”.", []),
    ]:
        page.fill("#find", typed)
        assert page.inner_text("#found") == said
        assert page.locator("#returns td:first-child:visible").all_inner_texts() == rows


def test_a_table_and_a_tip_follow_the_slider(visit, grid):
    page = visit(grid)
    box = page.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 + (box["height"] - 56) * 2 / 3, box["y"] + box["height"] - 28)
    page.focus("#slider")
    for share, rows in (40, [["town", "40% of 10 MW"], ["link L1: plant – town", "4 MW"]]), (100, []):
        page.keyboard.press("ArrowRight")
        wait_for_drawing(page)
        assert f"now gets {share}% of 10 MW" in page.inner_text("#tip")
        assert [row for row in cells_of(page, "#now") if "MW" in row[-1]] == rows


def test_what_a_rule_tells_is_on_the_page_and_its_switching_follows_the_slider(visit, detailed):
    page = visit(detailed)
    assert page.inner_text("#figures").split() == ["Water", "lost", "1,235", "m³"]
    assert cells_of(page, "#returns")[0] == ["007 (Mill)", "100", "Sat 27 Mar 23:00", "Sun 28 Mar 00:30"]
    assert page.locator(".series path[style]").count() == 1 and "<b>Tower" in page.inner_text("body")
    assert page.get_attribute("#verdict", "class") == "rough"
    for moment, east, west in (1, True, False), (2, False, True):
        page.locator("#slider").fill(str(moment))
        wait_for_drawing(page)
        assert [page.evaluate(HAS_COLOUR, f"--feeder-{feeder}") for feeder in (0, 1)] == [east, west]
        assert (["V1", "open"] in cells_of(page, "#now")) == east
    assert "mlat=60.00000&mlon=10.20000" in page.get_attribute("#sheet-1 a", "href")


def test_stages_overtime_and_cautious_times_are_shown_as_the_json_has_them(visit, staged, storm):
    page, plan = visit(staged, width=390), json.loads(plan_json(staged))
    town = plan["returns"][1]
    assert cells_of(page, "#returns") == [
        ["town", "10", *(shown_as(town[f"{at}_at"]) for at in ("full", "p50", "p90"))]
    ]
    assert f"{plan['lost_utility_p10']:.4g} to {plan['lost_utility_p90']:.4g} customer-hours" in page.inner_text(
        "#remarks"
    )
    assert "no spread" not in page.inner_text("#spread") and "no spread" in visit(storm).inner_text("#spread")
    assert [row[1] for row in cells_of(page, "#sheet-2") if len(row) == 2] == [
        "Wait for crew Trees to finish here, at about Mon 08:00",
        "Ends 30 min into overtime",
    ]
    assert cells_of(page, "#now")[0] == ["Trees", "link L1: depot – town (clear trees)", "ends Mon 08:00"]
    assert (page.locator("#gantt .earlier").count(), page.get_attribute("#slider", "max")) == (1, "1")
    assert page.evaluate(NOTHING_IS_CUT_OFF)


def test_what_changed_is_listed_by_crew_and_on_each_sheet(visit, storm):
    """South's job would wait for its next shift, so another crew takes it."""
    result = gnnpr.replan(storm.problem, storm, 1, max_iterations=200)
    page, moves = visit(result), json.loads(plan_json(result))["revision"]["moves"]
    (move,) = (move for move in moves if move["element"] == "3-4")
    crews = {part.locator("h3").inner_text(): part for part in page.locator("#changes section").all()}
    taker = move["after"]["crew"]
    assert f"Lost to {taker}\nnode 3-4\tSat 23:30" in crews["South"].inner_text()
    assert "Gained from South\nnode 3-4" in crews[taker].inner_text()
    assert f"{storm.problem.clock.at(move['after']['start']):%a %H:%M}" in crews[taker].inner_text()
    assert "No longer yours: node 3-4" in page.inner_text("#sheet-2")


def test_a_long_list_unfolds_and_one_crew_has_a_sheet(visit):
    nodes = [Node(v, 1, 1, True) for v in range(50)]
    page = visit(gnnpr.score(Problem(nodes, []), range(50)))
    assert [page.locator(f"{card} tbody tr:visible").count() for card in ("#schedule", "#sheet-1")] == [40, 50]
    page.click("#schedule >> text=Show all 50 rows")
    assert page.locator("#schedule tbody tr:visible").last.locator("td").nth(2).inner_text() == "node 49"
