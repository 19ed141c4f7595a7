"""What a release offered is still there."""

import json
from pathlib import Path

import pytest
from released_names import flags, parameters

RELEASES = [json.loads(path.read_text()) for path in sorted((Path(__file__).parent / "stored").glob("released-*.json"))]


@pytest.mark.parametrize(("name", "before"), [entry for release in RELEASES for entry in release["parameters"].items()])
def test_parameters_keep_their_names_and_positions(name, before):
    positional, keywords = parameters(name)
    assert positional[: len(before[0])] == before[0]
    assert set(before[1]) <= {*positional, *keywords}


def test_commands_keep_their_flags():
    now = flags()
    before = {
        (command, flag) for release in RELEASES for command in release["flags"] for flag in release["flags"][command]
    }
    assert before
    assert before <= {(command, flag) for command in now for flag in now[command]}
