"""A roster's timing, against crews that are played one quarter of a step at a time."""

import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem, Shift, Travel
from gnnpr.model.timing import duty_between, spells

TICK = Fraction(1, 4)


def quarters(least, most):
    return st.integers(least, most).map(lambda count: count * TICK)


@st.composite
def shifts(draw):
    length = draw(quarters(1, 12))
    changes = draw(st.lists(st.tuples(quarters(1, 60), quarters(-4, 4)), max_size=2, unique_by=lambda pair: pair[0]))
    return Shift(draw(quarters(-8, 20)), length, length + draw(quarters(0, 12)), tuple(changes))


@st.composite
def routed(draw):
    size = draw(st.integers(1, 5))
    jobs = [Node(v, v, draw(quarters(1, 20)), not_before=draw(quarters(0, 30))) for v in range(1, size + 1)]
    roster = [
        Crew(name, draw(st.sampled_from([None, 0, 1])), None, draw(quarters(0, 12)), draw(st.none() | shifts()))
        for name in "ab"
    ]
    drives = [[float(draw(quarters(0, 9))) for _ in range(size + 1)] for _ in range(size + 1)]
    links = [Link(0, job.id) for job in jobs]
    problem = Problem([Node(0, 0, 0, True), *jobs], links, roster=roster, travel=Travel(range(size + 1), drives))
    order, cut = draw(st.permutations(problem.failed)), draw(st.integers(0, size))
    return problem, {"a": order[:cut], "b": order[cut:]}


def on_duty(crew, time):
    if time < crew.available_from or crew.shift is None:
        return time >= crew.available_from
    wall = time + sum(ahead for at, ahead in crew.shift.clock_changes if at <= time)
    return (wall - crew.shift.start) % crew.shift.every < crew.shift.length


def played(problem, routes):
    """The work that each job gets in each step."""
    work = {}
    for crew in problem.roster:
        time, here = Fraction(0), crew.base
        for job in routes[crew.name]:
            drive = 0 if here is None else Fraction(problem.travel.steps[here, job])
            left, here = problem.nodes[job].demand, job
            while left:
                if on_duty(crew, time) and drive:
                    drive -= TICK
                elif on_duty(crew, time) and time >= problem.nodes[job].not_before:
                    left -= TICK
                    steps = work.setdefault(job, {})
                    steps[math.floor(time) + 1] = steps.get(math.floor(time) + 1, 0) + TICK
                time += TICK
    return work


@settings(max_examples=60)
@given(routed())
def test_routes_are_timed_as_crews_would_live_them(case):
    problem, routes = case
    result, work = gnnpr.score(problem, routes), played(problem, routes)
    assert result.routes == routes
    assert {r.element: (r.start_step, r.finish_step) for r in result.schedule} == {
        job: (min(steps), max(steps)) for job, steps in work.items()
    }
    assert result.lost_utility == sum(job * (max(steps) - 1) for job, steps in work.items())
    assert result.steps <= result.horizon
    for job, column in zip(result.order, result.matrix().T.tolist(), strict=True):
        assert {step: amount for step, amount in enumerate(column, 1) if amount} == work[job]


@pytest.mark.parametrize("seed", range(3))
def test_an_order_is_dealt_to_like_named_crews_as_to_a_number_of_them(seed):
    counted = gnnpr.generate("ibm", "storm", resources=2, seed=seed).replace(crews=3)
    named = counted.replace(crews=1, roster=[Crew(name) for name in "abc"])
    order = gnnpr.solve(counted, "random", seed=seed).order
    first, second = gnnpr.score(counted, order), gnnpr.score(named, order)
    assert (first.lost_utility, first.total_utility) == (second.lost_utility, second.total_utility)
    assert list(first.routes.values()) == list(second.routes.values())


@given(routed(), quarters(0, 40), quarters(0, 40))
def test_the_time_on_duty_is_that_of_the_quarters(case, start, end):
    for crew in case[0].roster:
        duty = sum(TICK * on_duty(crew, quarter * TICK) for quarter in range(int(start / TICK), int(end / TICK)))
        assert duty_between(crew, start, end) == duty == sum(stop - begin for begin, stop in spells(crew, start, end))


def test_no_cost_grows_with_the_number_of_shifts():
    nodes = [Node(0, 0, 0, True), Node(1, 1, 10**15)]
    problem = Problem(nodes, [Link(0, 1)], roster=[Crew("a", shift=Shift(0, 8, 24))])
    plan = gnnpr.solve(problem)
    assert plan.steps == 3 * 10**15 - 16
    assert gnnpr.replan(problem, plan, 30, as_planned=True).steps == plan.steps


def test_a_job_needs_all_its_skills_in_one_crew():
    nodes = [Node(0, 0, 0, True), Node(1, 1, 1, skill=["test", "splice"])]
    halves = [Crew("a", skills=["test"]), Crew("b", skills=["splice"])]
    problem = Problem(nodes, [Link(0, 1)], roster=[*halves, Crew("c", None, ["splice", "test"], available_from=5)])
    assert gnnpr.solve(problem).routes == {"a": [], "b": [], "c": [1]}
    with pytest.raises(InputError, match="lacks the skill 'splice'"):
        gnnpr.score(problem, {"a": [1]})
    with pytest.raises(InputError, match="no one crew has them all"):
        problem.replace(roster=halves)


def village(**changes):
    nodes = [Node("yard", 0, 0, True), Node("pump", 5, 2, skill="pipe"), Node("mast", 1, 1, crew="b")]
    given = {"roster": [Crew("a", "yard", ["pipe"]), Crew("b", skills=[])]} | changes
    return Problem(nodes, [Link("yard", "pump"), Link("yard", "mast")], **given)


def test_a_dealt_job_waits_for_a_crew_that_may_do_it():
    assert gnnpr.score(village(), ["mast", "pump"]).routes == {"a": ["pump"], "b": ["mast"]}


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({"b": ["pump", "mast"]}, "lacks the skill 'pipe'"),
        ({"a": ["pump", "mast"]}, "is not 'b'"),
        ({"a": ["pump"]}, "leaves out 'mast'"),
        ({"a": ["pump"], "b": ["mast", "pump"]}, "twice"),
        ({"a": ["pump"], "c": ["mast"]}, "'c', which is not in the roster"),
    ],
)
def test_routes_that_break_a_rule_are_refused(routes, message):
    with pytest.raises(InputError, match=message):
        gnnpr.score(village(), routes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"roster": [{"name": "b", "skills": ["pipes"]}]}, "needs the skill 'pipe'.*Did you mean pipes"),
        ({"roster": [{"name": "a"}]}, "for the crew 'b', which is not in the roster"),
        ({"roster": [{"name": "b"}, {"name": "b"}]}, "twice"),
        ({"roster": [{"name": "b", "base": "moon"}]}, "base 'moon'"),
        ({"roster": [{"name": "b", "skill": "pipe"}]}, "has the key 'skill'"),
        ({"roster": [{"name": "b", "shift": {"from": 0, "length": 0, "every": 4}}]}, "crew 'b': the shift is empty"),
        ({"roster": [{"name": "b", "shift": {"from": 0}}]}, "incomplete"),
        ({"roster": [{"name": "b", "shift": {"from": 0, "length": 1, "every": 4, "clock_changes": [[]]}}]}, "pairs"),
        ({"roster": []}, "no crews"),
        ({"crews": 2}, "number of crews"),
        ({"resources": [1, 2]}, "resources that change"),
        ({"travel": {"places": ["yard", "pump"], "steps": [[0, 1], [1, 0]]}}, "lack node 'mast'"),
        ({"travel": {"places": ["yard", "pump"], "steps": [[0, -1], [1, 0]]}}, "from 'yard' to 'pump' is -1"),
        ({"travel": {"places": ["yard"], "steps": [[0, 1]]}}, "rows and columns"),
        ({"roster": None, "travel": {"places": [], "steps": []}}, "need a roster"),
    ],
)
def test_a_roster_that_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        village(**changes)
