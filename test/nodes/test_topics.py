"""What the nodes publish, and what they make of other nodes' messages."""

import cmath
import math
import time
from array import array
from dataclasses import replace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data
from support.room import ANCHORS, TAGS, ranges_at, room
from support.ros import ERROR, OK, both_ways, message_of, stamps_of
from support.stepped import SteppedRig
from visualization_msgs.msg import MarkerArray

from tools.graph import COMPOSED, trajectory_of
from uwb_pose.msg import RangeArray
from uwb_pose.nodes.messages import ranges_of
from uwb_pose.snapshot.observability import crlb

UNBIASED = {"offset": 0.0, "slope": 0.0, "sigma": 0.05}


def keep_sending(rig, send, make, condition, what):
    def sent_and_met():
        send(make())
        return condition()

    rig.wait(sent_and_met, what)


@both_ways
def test_both_ways_have_the_same_nodes_and_topics(rig, executables):
    raw, corrected = (rig.record(RangeArray, t) for t in ("uwb/ranges_raw", "uwb/ranges"))
    rig.run_robot(executables, "node_frame3")
    rig.wait(lambda: raw and corrected, "both range topics")
    nodes = {"observer", "uwb_driver", "uwb_calibration", "uwb_estimator"}
    rig.wait(lambda: set(rig.node.get_node_names()) == nodes, "the nodes' names")
    topics = {name for name, _ in rig.node.get_topic_names_and_types() if "uwb" in name}
    names = ("ranges_raw", "ranges", "pose", "pose_with_covariance", "path", "markers")
    assert topics == {f"/uwb/{name}" for name in (*names, "position", "odometry", "_reloaded")}
    before, after = ranges_of(raw[-1]), ranges_of(corrected[-1])
    assert before.sigma is None
    assert len(before.first_path_db) == len(before.received_db) == len(before) > 0
    assert (after.sigma > 0).all()
    assert stamps_of(raw).max() <= time.time()
    assert rig.errors().cm.mean() < 10


def test_the_diagnostics_carry_the_figures_of_every_stage(rig):
    rig.run_robot()
    port = rig.radio.ports[0]
    rate = f"{port} frame rate"
    _, driver = rig.status("uwb_driver", lambda _, values: 18 < float(values[rate][:-3]) < 22)
    assert driver[f"{port} checksum failures"] == "0"
    assert driver[f"{port} supply voltage"] == "4.95 V"
    _, links = rig.status("uwb_calibration", lambda _, values: "rejected: outlier" in values)
    assert all(links[f"tag {t}, anchor {a}"].startswith("ok") for t in TAGS for a in ANCHORS)
    rig.status("uwb_estimator", lambda _, values: 0 <= float(values["pose age"][:-2]) < 0.5)
    for node in ("uwb_driver", "uwb_calibration", "uwb_estimator"):
        rig.status(node, lambda status, _: status.level == OK)
    assert rig.logs.count("no calibration") == 1


def test_a_lasting_cause_is_logged_once_and_stays_in_the_diagnostics(rig):
    rig.plug().distort = lambda *_: b"$GPGGA,123519,4807.038,N,01131.000,E,1,08*47\r\n"
    rig.launch()
    rig.play()
    for _ in range(3):
        status, _ = rig.status("uwb_driver", lambda status, _: "NMEA" in status.message)
    assert status.level == ERROR
    assert rig.logs.count("NMEA") == 1


def test_links_that_the_layout_lacks_are_named_once(rig):
    wider = room(anchors={**ANCHORS, 9: [2.0, 2.0, 2.0]})
    rig.layout = wider  # the layout file stays as it was
    rig.drive_in(wider)
    rig.run_robot()
    assert rig.logs.count("anchor 9") == 1


def test_a_layout_with_exchanged_anchors_is_named(rig):
    actual = room(anchors={**ANCHORS, 1: ANCHORS[5], 5: ANCHORS[1]})
    rig.drive_in(actual)
    rig.plug()
    rig.launch()
    rig.play()
    status, _ = rig.status("uwb_estimator", lambda status, _: "1 and 5" in status.message)
    assert status.message in rig.logs


def test_path_and_markers_are_fit_for_rviz(rig):
    paths, arrays = rig.record(Path, "uwb/path"), rig.record(MarkerArray, "uwb/markers")
    rig.run_robot()
    rig.wait(lambda: len(paths) >= 5 and len(arrays) >= 5, "paths and markers")
    assert rig.errors(paths[-1].poses).cm.max() < 20
    assert len(paths[-1].poses) > len(paths[0].poses)
    markers = next(a.markers for a in reversed(arrays) if a.markers[-1].ns == "links")
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    assert {marker.header.frame_id for marker in markers} == {paths[-1].header.frame_id} == {"map"}
    assert [m.text for m in markers if m.text] == [f"A{anchor}" for anchor in ANCHORS]
    points = {m.ns: [[p.x, p.y, p.z] for p in m.points] for m in markers}
    assert points["anchors"] == list(ANCHORS.values())
    truth = rig.truth(stamps_of(markers[-1:]))
    for (x, y, z), drawn in zip(TAGS.values(), points["tags"], strict=True):
        at = truth.x[0] + 1j * truth.y[0] + cmath.exp(1j * truth.yaw[0]) * complex(x, y)
        assert drawn == pytest.approx([at.real, at.imag, z + rig.layout.base_height], abs=0.3)
    assert len(points["links"]) == 2 * rig.layout.link_count


def test_the_view_and_wait_for_pose_give_the_first_cause_until_a_pose_comes(live):
    arrays = live.record(MarkerArray, "uwb/markers")

    def cause():
        texts = [m.text for array in arrays[-1:] for m in array.markers if m.ns == "cause"]
        return "".join("".join(texts).split())

    live.plug().unplug()
    port, waiting = live.radio.ports[0], live.start("wait_for_pose")
    live.launch()
    live.wait(lambda: port in cause() and port in waiting.log, "the driver's complaint")
    assert "nousableranges" not in cause()
    assert waiting.child.poll() is None
    live.radio.replug()
    live.play()
    assert waiting.child.wait(60) == 0
    live.wait(lambda: not cause(), "the cause to go")


def test_utm_coordinates_lose_nothing_and_the_covariance_is_the_crlb():
    east, north = 500_000.0, 5_400_000.0
    layout = room(anchors={i: [x + east, y + north, z] for i, (x, y, z) in ANCHORS.items()})
    x, y, yaw = east + 3.0, north + 2.0, 2.5
    exact = replace(ranges_at(layout, x, y, yaw), sigma=np.full(layout.link_count, 0.05))
    with SteppedRig(layout) as rig:
        full = rig.record(PoseWithCovarianceStamped, "uwb/pose_with_covariance")
        calibration = rig.folder / "calibration.yaml"  # with none, the covariance is widened
        links = [{"tag": t, "anchor": a, **UNBIASED} for t in TAGS for a in ANCHORS]
        calibration.write_text(yaml.safe_dump({"version": 1, "links": links}))
        rig.launch(["estimator_node"], robust=False, calibration=calibration)
        send = rig.range_sender("uwb/ranges")
        send(replace(exact, time=time.time()))
        rig.wait(lambda: full, "a pose")
    pose, covariance = full[0].pose.pose, full[0].pose.covariance.reshape(6, 6)
    assert (pose.position.x - x, pose.position.y - y) == pytest.approx((0, 0), abs=1e-4)
    assert 2 * math.atan2(pose.orientation.z, pose.orientation.w) == pytest.approx(yaw, abs=1e-3)
    bound = crlb(layout.links, exact.sigma, complex(x, y), cmath.exp(1j * yaw))
    assert covariance[np.ix_([0, 1, 5], [0, 1, 5])] == pytest.approx(bound, rel=0.02, abs=1e-7)
    assert ((covariance.diagonal() > 0) & (covariance.diagonal() < 0.1)).all()


def test_the_deadline_closes_a_batch_after_which_nothing_comes(live):
    """In a process, where a thread has to be woken for it."""
    publisher = live.node.create_publisher(RangeArray, "uwb/ranges", 1)
    live.launch(["estimator_node"])
    # Each end is reliable, and repeats a message to every reader that it has found.
    live.wait(publisher.get_subscription_count, "the estimator's subscription")
    live.status("uwb_estimator")  # it found our subscription to the poses before this one
    stamp = time.time()
    ranges = ranges_at(live.layout, 3, 2, 1, time=stamp)
    publisher.publish(message_of(ranges.select(ranges.tag != 2)))
    live.wait(lambda: live.poses, "the pose")
    pose = trajectory_of(live.poses, start=stamp)
    assert [*pose.time, *pose.x, *pose.y, *pose.yaw] == pytest.approx([0, 3, 2, 1], abs=1e-3)


def test_a_driver_that_publishes_best_effort_is_heard(rig):
    rig.launch(COMPOSED, "--no-driver")
    send = rig.range_sender("uwb/ranges_raw", qos_profile_sensor_data)
    rng = np.random.default_rng(0)

    def make():
        return ranges_at(rig.layout, 3, 2, 1, time=time.time(), noise=0.02, rng=rng)

    keep_sending(rig, send, make, lambda: len(rig.poses) > 10, "poses")
    assert trajectory_of(rig.poses).x == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("executables", "arguments", "topic", "node"),
    [
        (COMPOSED, ["--no-driver"], "uwb/ranges_raw", "uwb_calibration"),
        (["estimator_node"], [], "uwb/ranges", "uwb_estimator"),
    ],
)
def test_malformed_messages_are_dropped_and_counted(rig, executables, arguments, topic, node):
    rig.launch(executables, *arguments)
    send, rng, count = rig.range_sender(topic), np.random.default_rng(0), rig.layout.link_count

    def message(**changes):
        result = message_of(ranges_at(rig.layout, 3, 2, 1, time=time.time(), noise=0.02, rng=rng))
        for name, value in changes.items():
            setattr(result, name, array(getattr(result, name).typecode, value))
        return result

    million, unstamped = [1] * 1_000_000, message()
    unstamped.header.stamp.sec = unstamped.header.stamp.nanosec = 0
    for bad in (
        message(tag=[0]),
        message(sigma=[0.1]),
        message(range=[]),
        message(range=[math.nan] * count),
        message(range=[math.inf] * count),
        message(anchor=[2**32 - 1] * count),
        unstamped,
        message(tag=million, anchor=million, range=million, sigma=[]),
    ):
        send(bad)
    _, values = rig.status(node, lambda _, values: "malformed: too many entries" in values)
    assert {key: value for key, value in values.items() if key.startswith("malformed")} == {
        "malformed: arrays of unequal length": "3",
        "malformed: no finite range": "2",
        "malformed: no link of the layout": "1",
        "malformed: no valid stamp": "1",
        "malformed: too many entries": "1",
    }
    assert not rig.poses

    def partly_bad():
        result = message()
        result.range[0], result.sigma[1], result.sigma[2], result.tag[3] = (
            math.nan,
            math.nan,
            -1,
            77,
        )
        return result

    keep_sending(rig, send, partly_bad, lambda: len(rig.poses) > 10, "poses")
    assert trajectory_of(rig.poses).x == pytest.approx(3, abs=0.1)
