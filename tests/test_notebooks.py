"""The notebooks run, and the manual shows them."""

import json
import runpy
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "docs/notebooks").glob("*.ipynb"))
PRINTS = {"train_a_gnn": "bt   GNN hybrid", "plan_under_flows": "For connectivity: begins with (1, 4)"}


def pictures(notebook):
    return sum("image/png" in out.get("data", {}) for cell in notebook["cells"] for out in cell.get("outputs", ()))


@pytest.mark.slow
@pytest.mark.parametrize("name", PRINTS)
def test_a_notebook_runs(name, tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    folder = shutil.copytree(ROOT / "docs/notebooks", tmp_path / "notebooks")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(folder / f"{name}.ipynb", 4)
    stored = pictures(notebook)
    NotebookClient(notebook, timeout=1200, startup_timeout=300, resources={"metadata": {"path": folder}}).execute()
    printed = "".join(out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", ()))
    assert PRINTS[name] in printed and pictures(notebook) == stored


def test_each_notebook_is_a_page_with_its_plots_and_nothing_from_the_network():
    as_markdown = runpy.run_path(str(ROOT / "scripts/notebook_pages.py"))["as_markdown"]
    assert {path.stem for path in NOTEBOOKS} == PRINTS.keys()
    for path in NOTEBOOKS:
        page = as_markdown(json.loads(path.read_bytes()))
        assert page.count('src="data:image/png') == page.count("src=") >= 2 and PRINTS[path.stem] in page
        assert f"notebooks/{path.name}" in (ROOT / "mkdocs.yml").read_text()
