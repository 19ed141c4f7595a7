"""Plans from when a transformer's windings were separate links, and a damaged generator was no job."""

import gnnpr
from gnnpr.formats import read_order


def test_the_windings_of_a_stored_plan_are_one_repair(read, save):
    problem = read("id,hv_bus,mv_bus,lv_bus,demand\nT,a,b,c,4\nU,c,,d,1\n", control="a", default_demand=0)
    plan = save("plan.csv", "element,link_to,format_version\na,b,1\nc,d,1\na,c,1\n")
    assert read_order(plan, problem) == ["n T", ("c", "d")]
    rows = "element,link_to,start_step,finish_step,demand,status\na,b,1,4,4,\nc,d,5,5,1,done\na,c,6,9,4,\n"
    assert gnnpr.replan(problem, save("marked.csv", rows), 2, time_limit=None).order == ["n T"]


def test_a_generator_that_a_stored_plan_lacks_comes_last(read, save, caplog):
    case = "mpc.bus = [1 3 0; 2 1 9];\nmpc.gen = [1];\nmpc.branch = [1 2];\n"
    problem = read(case + "mpc.gen_damage = [1];\nmpc.branch_damage = [1];\n", name="case.m")
    assert read_order(save("plan.csv", "element,link_to,format_version\n1,2,1\n"), problem) == [(1, 2), "gen 1"]
    assert "lacks 'gen 1'" in caplog.text
