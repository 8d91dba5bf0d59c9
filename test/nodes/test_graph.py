import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tools.graph import Graph

pytestmark = pytest.mark.real_time

OTHER_RUN = """
from tools.graph import Graph
with Graph() as graph:
    print(graph.node.context.get_domain_id())
"""


def test_a_domain_with_nodes_but_no_claim_is_avoided(live, monkeypatch):
    domain = live.node.context.get_domain_id()
    live._claim.close()  # as when a run is killed and its nodes live on
    monkeypatch.setattr("tools.graph._DOMAINS", [domain])
    with pytest.raises(RuntimeError, match="every DDS domain is taken"), Graph():
        pass


KILLED_RUN = """
import sys
from tools.graph import Graph
graph = Graph()
node = graph.start("estimator_node", layout=sys.argv[1])
graph.wait(lambda: "uwb_estimator" in graph.node.get_node_names(), "the node")
print(node.child.pid, flush=True)
input()
"""


def test_the_nodes_of_a_killed_run_end_with_it(tmp_path):
    root = Path(__file__).parents[2]
    with subprocess.Popen(
        [sys.executable, "-c", KILLED_RUN, root / "config/layout.yaml"],
        cwd=root,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as run:
        node = os.pidfd_open(int(run.stdout.readline()))
        run.kill()
    ended = select.select([node], [], [], 30)[0]
    if not ended:
        signal.pidfd_send_signal(node, signal.SIGKILL)
    os.close(node)
    assert ended


def test_graphs_that_live_at_once_never_share_a_domain():
    with Graph() as first, Graph() as second:
        ours = {graph.node.context.get_domain_id() for graph in (first, second)}
        command = [sys.executable, "-c", OTHER_RUN]
        theirs = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=120)
    assert len(ours | {int(theirs)}) == 3
