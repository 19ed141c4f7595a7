import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from distributed import Client

import gnnpr
from gnnpr.experiments.cells import Planning
from gnnpr.experiments.grid import Grid, _on_worker

MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))


def free_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        return str(ours.getsockname()[1])


def test_a_worker_with_other_code_runs_no_cell():
    with pytest.raises(ImportError, match="other code"):
        _on_worker(Planning("ratio", [gnnpr.generate(nodes=3)]), "another digest")


@pytest.mark.slow
def test_the_manuals_cluster_listens_on_this_machine_only():
    ports = {"8786": free_port(), "8787": free_port()}
    commands = re.findall(r"^dask .*", MANUAL, re.MULTILINE)
    assert len(commands) == 2 and all("--dashboard-address 127.0.0.1:" in command for command in commands)
    with ExitStack() as stack:
        started = []
        for command in commands:
            words = re.sub("878[67]", lambda port: ports[port[0]], command).split()
            started.append(stack.enter_context(subprocess.Popen([sys.executable, "-m", *words])))
            stack.callback(started[-1].terminate)
        client = stack.enter_context(Client(f"tcp://127.0.0.1:{ports['8786']}", timeout=200, set_as_default=False))
        client.wait_for_workers(2, timeout=200)
        parents = [psutil.Process(process.pid) for process in started]
        sockets = [
            own for parent in parents for each in (parent, *parent.children(True)) for own in each.net_connections()
        ]
        listening = [own.laddr.ip for own in sockets if own.status == psutil.CONN_LISTEN]
        assert len(listening) >= 6 and set(listening) == {"127.0.0.1"}
        cell = Planning("ratio", [gnnpr.generate(nodes=3)])
        assert Grid(Path(), Path(), client).run([cell], "")[cell.key]["plans"][0][0] == cell.run()["plans"][0].total
