"""The commands in the manual's recipes run as they are written."""

import re
import shlex
from pathlib import Path

import pytest

from gnnpr.cli.app import main

RECIPES = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]
WATER = "[JUNCTIONS]\nJ-7 0 5\nJ-8 0 1\n[RESERVOIRS]\nR-1 9\n[PIPES]\nP-12 R-1 J-7\nP-40 J-7 J-8\n"
POWER = "mpc.bus = [1 3 0; 2 1 5; 3 1 2; 4 1 1];\nmpc.gen = [1];\nmpc.branch = [1 2; 2 3; 3 4];\n"


@pytest.mark.parametrize(("number", "first"), [(0, "P-12"), (1, "1 – 2"), (2, "M-204")])
def test_a_recipe_runs(save, layer, tmp_path, monkeypatch, capsys, number, first):
    monkeypatch.chdir(tmp_path)
    save("town.inp", WATER), save("case14.m", POWER)
    sites = [(f"POINT ({x} 0)", {"id": name, "customers": x}) for name, x in (("Works", 0), ("Hill Street", 50))]
    layer(layer(tmp_path / "town.gpkg", "sites", sites), "mains", [("LINESTRING (0 0, 50 0)", {"id": "M-204"})])
    save(*re.search(r"`(\w+\.csv)`:\s+```csv\n(.*?)```", RECIPES[number], re.DOTALL).groups())
    inspect, plan = (shlex.split(line) for line in re.findall(r"^gnnpr (.*)", RECIPES[number], re.MULTILINE))
    main(inspect)
    assert not re.search("Notice|Cannot plan", capsys.readouterr().out)
    main([*plan, "--method", "ratio"])
    assert first in capsys.readouterr().out and Path(plan[-1]).stat().st_size
