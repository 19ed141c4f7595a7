import pytest

import gnnpr


@pytest.fixture
def served_at_first():
    """The utility that a model serves before any repair."""

    def served(source, damage, service="connected"):
        problem = gnnpr.read(source, damage=damage, service=service)
        return float(gnnpr.score(problem, problem.failed).restoration.levels[0])

    return served


@pytest.fixture
def damage_list(tmp_path):
    """From pairs of a kind and an id."""

    def write(elements):
        path = tmp_path / "damage.csv"
        path.write_text("".join(["element_type,id,demand\n", *(f"{kind},{name},1\n" for kind, name in elements)]))
        return path

    return write
