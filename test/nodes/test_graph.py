import subprocess
import sys
from pathlib import Path

import pytest

from tools.graph import Graph

OTHER_RUN = """
from tools.graph import Graph
with Graph() as graph:
    print(graph.node.context.get_domain_id())
"""


def test_a_domain_with_nodes_but_no_claim_is_avoided(rig, monkeypatch):
    domain = rig.node.context.get_domain_id()
    rig._claim.close()  # as when a run is killed and its nodes live on
    monkeypatch.setattr("tools.graph._DOMAINS", [domain])
    with pytest.raises(RuntimeError, match="every DDS domain is taken"), Graph():
        pass


def test_graphs_that_live_at_once_never_share_a_domain():
    with Graph() as first, Graph() as second:
        ours = {graph.node.context.get_domain_id() for graph in (first, second)}
        command = [sys.executable, "-c", OTHER_RUN]
        theirs = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=120)
    assert len(ours | {int(theirs)}) == 3
