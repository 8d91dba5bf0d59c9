import signal
import subprocess
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from support.command import UWB_POSE, succeed, uwb_pose
from support.device import collect, layout_file, nearest_four, rows_of
from support.room import TAGS, room, write_layout

from uwb_pose.cli.main import main
from uwb_pose.formats.poses.files import read_trajectory
from uwb_pose.formats.ranges.files import write_ranges
from uwb_pose.pipeline import Tracker
from uwb_pose.pose import Trajectory
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive

pytestmark = pytest.mark.real_time


@contextmanager
def simulating(folder, *args):
    command = [*UWB_POSE, "simulate", "--layout", layout_file(folder), "--link", folder / "uwb"]
    with subprocess.Popen([*command, *args], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_drive_is_tracked_near_its_truth_until_a_signal(tmp_path):
    with simulating(
        tmp_path, "--frame", "Node_Frame3", "--truth", tmp_path / "true.tum"
    ) as process:
        ports = [process.stdout.readline().strip() for _ in TAGS]
        assert ports == [f"{tmp_path}/uwb{tag}" for tag in TAGS]
        with closing(Receiver(ports, room())) as receiver:
            poses = Trajectory.from_poses(Tracker(room()).track(collect(receiver, 1500)))
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 0
    truth = read_trajectory(tmp_path / "true.tum").at(poses.time)
    assert len(poses) > 30
    assert np.median(np.hypot(poses.x - truth.x, poses.y - truth.y)) < 0.05
    assert not list(tmp_path.glob("uwb*"))


def test_a_signal_that_comes_again_and_again_in_a_moment_still_ends_it_cleanly(tmp_path):
    with simulating(tmp_path) as process:
        process.stdout.readline()
        for _ in range(50):
            process.send_signal(signal.SIGINT)
            time.sleep(0.002)
        assert process.wait(120) == 0
    assert not list(tmp_path.glob("uwb*"))


def test_a_recording_is_played_whole_once_a_reader_has_come(tmp_path):
    sent = list(Drive(room()).ranges(0.5))
    write_ranges(tmp_path / "run.csv", sent)
    with simulating(tmp_path, "--from", tmp_path / "run.csv") as process:
        with closing(Receiver([process.stdout.readline().strip()])) as receiver:
            received = collect(receiver, 12 * len(sent))
        assert process.wait(120) == 0
    for ours, theirs in zip(received, sent, strict=True):
        np.testing.assert_allclose(rows_of(ours), nearest_four(rows_of(theirs)), atol=0.00051)


@pytest.mark.parametrize("option", ["--link", "--truth", "--odometry"])
def test_the_layout_is_never_overwritten(tmp_path, option):
    layout = layout_file(tmp_path)
    before = layout.read_text()
    assert main(["simulate", "--layout", str(layout), option, str(layout), "--duration", "1"]) == 1
    assert layout.read_text() == before


def test_one_tag_with_odometry_writes_both_files_on_one_clock(tmp_path):
    write_layout(tmp_path / "one.yaml", tags={0: TAGS[0]})
    files = ["--truth", "true.tum", "--odometry", "wheels.csv"]
    succeed("simulate", "--layout", "one.yaml", *files, "--duration", 0.2, cwd=tmp_path)
    truth, wheels = (read_trajectory(tmp_path / name) for name in files[1::2])
    assert wheels.time.tolist() == truth.time.tolist()
    np.testing.assert_allclose(wheels.x, [o.x for o in Drive(room()).odometry(0.2)], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--odometry", "a.tum", "--truth", "./a.tum"], "give each a file"),
        (["--odometry", "a.tum", "--from", "run.csv"], "only the made-up drive"),
        (["--odometry", "a.png"], "end the name in"),
    ],
)
def test_odometry_that_cannot_be_written_is_refused_before_a_port_appears(tmp_path, options, cause):
    done = uwb_pose("simulate", "--layout", layout_file(tmp_path), *options, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr


def test_a_full_disk_ends_the_drive(tmp_path):
    done = uwb_pose("simulate", "--layout", layout_file(tmp_path), "--odometry", "/dev/full")
    assert done.returncode == 1
    assert "No space left" in done.stderr
