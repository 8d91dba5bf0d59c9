"""A robot that is steered by its own pose, and is left alone. No ROS and no real time."""

import math
import os

import numpy as np
import pytest
from support.closed_loop import KITS, Loop
from support.drives import CORNERS, ONE_TAG

from uwb_pose import state_keeper
from uwb_pose.formats.state import load_state
from uwb_pose.layout import Layout
from uwb_pose.pose import wrap_angle

ONE = KITS["one tag"]
SOAK = bool(os.environ.get("UWB_POSE_SOAK"))  # the sweeps are then long


@pytest.fixture
def file(tmp_path):
    return tmp_path / "new folder/state.yaml"


def docked(file, layout=ONE, seed=0):
    loop = Loop(layout, seed, file)
    return loop.start(loop.true).run(2)


def stored(loop):
    loop.keeper._writer.submit(int).result()
    return load_state(loop.file).pose


@pytest.mark.parametrize("seed", range(5 if SOAK else 2))
@pytest.mark.parametrize("kit", KITS)
def test_goals_ahead_and_behind_spins_stops_a_gap_and_a_restart(file, kit, seed):
    loop, rng = docked(file, KITS[kit], seed), np.random.default_rng(seed)
    loop.gaps = 0
    misses = [loop.go_to(loop.goal(rng, behind=behind)) for behind in (False, True, True)]
    loop.run(6, turn_rate=1.2).run(5)
    loop.heard = False
    loop.run(4, turn_rate=-0.8).run(2, speed=0.3)
    loop.heard = True
    misses.append(loop.go_to(loop.goal(rng, behind=True)))
    assert loop.gaps == 0
    loop.run(1).start(power_cut=True).run(1)
    assert loop.pose
    loop.gaps = 0
    misses += [loop.go_to(loop.goal(rng, behind=behind)) for behind in (True, False)]
    assert loop.gaps == 0
    assert max(misses) < 0.35, "0.15 m of that is the controller's tolerance"
    assert loop.worst()[0] < 0.5


def test_the_poses_end_at_the_timeout_and_return_with_the_ranges(file):
    loop = docked(file)
    loop.go_to(6 + 4j)
    loop.heard = False
    assert loop.run(19).pose
    assert not loop.run(2).pose
    loop.heard = True
    assert loop.run(1).pose


def test_a_robot_that_was_turned_while_off_recovers_as_it_drives(tmp_path):
    metres = []
    for seed, angle in enumerate(np.linspace(0.5, 2 * math.pi - 0.5, 11 if SOAK else 5)):
        loop = docked(tmp_path / f"{seed}.yaml", seed=seed)
        loop.turn_by_hand(angle)
        loop.start(power_cut=True).run(2)
        start, last_wrong = complex(loop.true.x, loop.true.y), 0.0
        for _ in range(45):
            loop.step(0.4)
            if not loop.pose or loop.errors[-1][1] > math.radians(20):
                last_wrong = abs(complex(loop.true.x, loop.true.y) - start)
        metres.append(last_wrong)
    assert max(metres) < 1


@pytest.mark.parametrize("seed", range(3 if SOAK else 1))
def test_a_stored_heading_lasts_while_the_robot_stays_parked(file, seed):
    loop = docked(file, seed=seed).start(power_cut=True).run(1)
    loop.gaps = 0
    assert loop.run(60).gaps == 0
    assert loop.worst()[1] < 0.3


@pytest.mark.parametrize("command", [(0.4, 0.3), (0.0, 1.0)], ids=["driving", "spinning"])
def test_the_odometry_carries_the_stored_pose_over_a_crash_in_mid_drive(file, command):
    loop = docked(file)
    loop.go_to(3 + 2j)
    loop.run(1).run(3, *command).start()
    loop.errors.clear()
    assert loop.run(0.5, *command).run(2).pose
    assert loop.worst()[1] < 0.4


@pytest.mark.parametrize("step", [86400.0, -600.0])
def test_the_heading_outlasts_a_step_of_the_clock_as_on_a_computer_with_no_battery(file, step):
    loop = docked(file)
    loop.clock += step
    assert loop.run(3).pose
    assert loop.worst()[1] < 0.3


def test_the_file_is_current_soon_after_a_stop_and_is_written_seldom(file, monkeypatch):
    writes, save = [], state_keeper.save_state
    monkeypatch.setattr(state_keeper, "save_state", lambda *it: writes.append(save(*it)))
    loop = docked(file).run(60, 0.4, 0.4)
    stored(loop)
    assert len(writes) <= 3
    for command in (0.0, 0.0), (0.0, 0.7), (0.2, 0.0):
        loop.run(1.3, *command).run(2.4)  # 0.4 s of that to brake
        pose = stored(loop)
        assert (pose.x, pose.y) == pytest.approx((loop.pose.x, loop.pose.y), abs=0.07)
        assert abs(wrap_angle(pose.yaw - loop.pose.yaw)) < 0.05
    writes.clear()
    stored(loop.run(180 if SOAK else 90))
    assert len(writes) <= (2 if SOAK else 1)


def test_a_stored_pose_elsewhere_is_ignored_and_the_initial_pose_serves(file, caplog):
    away = docked(file)
    away.go_to(5.2 + 3j)
    stored(away.run(1))
    saved = file.read_bytes()
    assert not Loop(ONE, 1, file).start().run(6).pose
    assert "not where it last was" in caplog.text
    assert file.read_bytes() == saved
    loop = docked(file).run(3)
    assert loop.pose
    assert loop.worst()[1] < 0.2


def test_a_stored_pose_of_another_layout_is_ignored(file, caplog):
    stored(docked(file))
    moved = Layout(CORNERS | {0: [0.05, 0, 2]}, ONE_TAG)
    assert not Loop(moved, 0, file).start().run(2).pose
    assert f"{file} is of another layout" in caplog.text


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda _: bytes(100),
        lambda whole: whole[:-9],
        lambda whole: whole.replace(b"version: 1", b"version: 2"),
        lambda whole: whole.replace(b"pose: [", b"pose: [1e99, 0, 0]  # "),
    ],
    ids=["empty", "zeros", "cut short", "newer", "absurd"],
)
def test_a_damaged_file_is_named_ignored_and_kept(file, caplog, damage):
    stored(docked(file))
    file.write_bytes(damaged := damage(file.read_bytes()))
    assert not Loop(ONE, 0, file).start().run(2).pose
    assert str(file) in caplog.text
    stored(docked(file))
    assert file.with_name("state.yaml.damaged").read_bytes() == damaged


def test_version_1_of_the_file_gives_the_heading(tmp_path):
    loop = Loop(ONE, 0, tmp_path / "state.yaml")
    loop.file.write_text(
        'version: 1\nlayout: "25713ec405f4ce34"\npose: [4.0, 3.0, -2.0]\nodometry: [7, 1, 0.5]\n'
    )
    assert loop.start().run(1).pose.yaw == pytest.approx(-2, abs=0.3)


def test_a_file_that_cannot_be_written_is_reported_until_it_can(file):
    file.parent.write_text("in the way")
    loop = docked(file)
    loop.keeper._writer.submit(int).result()
    assert str(file.parent) in str(*loop.run(1).problems)
    file.parent.unlink()
    loop.keeper._writer.submit(int).result()
    stored(loop.run(1))
    assert not loop.run(1).problems
