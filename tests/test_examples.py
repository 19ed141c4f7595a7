"""The example scripts run, and the map of the code names what is there."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PRINTS = {
    "plan_with_ac_flow.py": r"proven optimal under the given simulator\nOrder: \(",
    "plan_with_crews.py": r"lost utility [\d,]+, .*proven optimal under connectivity\nCrew 1, steps 1 to",
    "compare_methods.py": r"10 of 10 best plans are proven\ngnn +loses [0-2]\.\d\d% more",
    "forecast_a_blackout.py": r"Repair next: \w+\nExpected lost utility: [1-9].*\n.*: back by step \d",
    "policy_gradient.py": r"untrained: \d+\.\d%\nAfter 100 updates: 1?\d\.\d%",
}
SLOW = {"plan_with_ac_flow.py", "policy_gradient.py"}


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.name in SLOW))
        for path in sorted((ROOT / "examples").glob("*.py"))
    ],
)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(PRINTS[script.name], capsys.readouterr().out)


def test_the_map_of_the_code_has_every_folder_and_no_path_that_is_gone():
    named = set(re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8")))
    assert not [path for path in named if not (ROOT / path).exists() and not (ROOT / "gnnpr" / path).exists()]
    folders = [path.parent.relative_to(ROOT / "gnnpr") for path in (ROOT / "gnnpr").glob("*/**/__init__.py")]
    assert {f"{folder.as_posix()}/" for folder in folders} <= named
