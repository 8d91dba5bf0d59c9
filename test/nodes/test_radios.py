"""The text radios through the nodes."""

from support.drives import CORNERS
from support.stepped import SteppedRig

from uwb_pose.layout import Layout
from uwb_pose.msg import RangeArray


def test_a_virtual_dw1000_is_found_by_its_port_and_gives_poses_with_odometry():
    with SteppedRig(Layout(CORNERS, {4: [0, 0, 0.3]})) as rig:
        raw = rig.record(RangeArray, "uwb/ranges_raw")
        port = rig.folder / "uwb"
        rig.launch(ports=str(port), odometry="odom", tf="none")
        rig.start(
            "simulator_node", layout=rig.layout_file, radio="dw1000", link=port, odometry="odom"
        )
        rig.wait_for_poses(3)
        assert f"{port}: a dw1000 at" in rig.logs
    assert {(*it.tag, *it.received_db) for it in raw} == {(4, -80)}


def test_the_ports_tags_may_be_given():
    with SteppedRig(Layout(CORNERS, {1: [0.4, 0, 0.3], 2: [-0.4, 0, 0.3]}), rate=10.0) as rig:
        ports = rig.plug("dwm1001").ports[::-1]
        rig.launch(ports=ports, tags=[2, 1], radio="dwm1001")
        rig.play()
        rig.wait_for_poses(10)
        errors = rig.errors()
    assert errors.cm.mean() < 15
    assert abs(errors.deg).mean() < 15
