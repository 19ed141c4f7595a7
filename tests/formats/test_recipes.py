"""The commands in the manual's recipes run as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from gnnpr.cli.app import main

ROOT = Path(__file__).parents[2]
RECIPES = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]
WATER = """[JUNCTIONS]
J-7 0 5
J-8 0 1
[RESERVOIRS]
R-1 100
[PIPES]
P-12 R-1 J-7 100 12 100
P-40 J-7 J-8 100 12 100
"""
POWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0; 2 1 5; 3 1 2; 4 1 1];
mpc.gen = [1 0 0 0 0 1 100 1 50 0];
mpc.branch = [1 2 0 0.1 0 20 0 0 0 0 1; 2 3 0 0.1 0 20 0 0 0 0 1; 3 4 0 0.1 0 20 0 0 0 0 1];
"""
PRINTS = [r"MWh.*under a DC power flow", r"m³.*under water pressure", "M-204", "switching", "traffic carried"]


@pytest.mark.parametrize("number", range(len(PRINTS)))
def test_a_recipe_runs(save, layer, tmp_path, monkeypatch, capsys, number):
    monkeypatch.chdir(tmp_path)
    save("town.inp", WATER), save("grid.m", POWER)
    sites = [(f"POINT ({x} 0)", {"id": name, "customers": x}) for name, x in (("Works", 0), ("Hill Street", 50))]
    layer(layer(tmp_path / "town.gpkg", "sites", sites), "mains", [("LINESTRING (0 0, 50 0)", {"id": "M-204"})])
    shutil.copytree(ROOT / "examples/feeder", tmp_path, dirs_exist_ok=True)
    (
        save("nodes.csv", 'id,hosts\nOslo,"firewall, cache"\nBergen,\n'),
        save("links.csv", "id,from,to,capacity\nF1,Oslo,Bergen,50\n"),
    )
    save("cuts.csv", "id,work\nF1,3\n")
    for name, text in re.findall(r"`(\w+\.csv)`:\s+```csv\n(.*?)```", RECIPES[number], re.DOTALL):
        save(name, text)
    inspect, plan = (shlex.split(line) for line in re.findall(r"^gnnpr (.*)", RECIPES[number], re.MULTILINE))
    main(inspect)
    assert not re.search("Notice(?!.*is planned with)|Cannot plan", capsys.readouterr().out)
    main([*plan, "--method", "ratio"])
    assert re.search(PRINTS[number], capsys.readouterr().out) and Path(plan[-1]).stat().st_size
