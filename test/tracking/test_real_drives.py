"""Small kits and other people's robots, through the real command, with no calibration."""

import pytest
from support.accuracy import evaluate
from support.command import succeed

from bench import league

TRAVEL = "--yaw-offset=-5.33"  # the trolley drives that far clockwise of the motion capture's x


@pytest.fixture
def scored(data, tmp_path):
    def score(ranges, *flags, truth=None, scoring=("--cell=0.5",)):
        folder, poses = (data / ranges).parent, tmp_path / "poses.csv"
        flags = [data / flag if flag.endswith((".tum", ".csv")) else flag for flag in flags]
        flags += ["--layout", folder / "layout.yaml", "-o", poses]
        said = succeed("track", data / ranges, *flags).stderr
        figures = evaluate(poses, data / truth if truth else folder / "truth.tum", *scoring)
        print(ranges, flags, figures)
        return figures | {"said": said}

    return score


@pytest.mark.parametrize(
    ("run", "flags"),
    [
        ("from_start", []),
        ("from_start", ["--odometry", "room/fast_odometry.tum"]),
        ("growing", []),
        ("growing", ["--filter"]),
    ],
)
def test_four_corners_of_the_real_room(scored, run, flags):
    figures = scored(f"blocked/corners/{run}.csv.gz", *flags, truth="room/fast_truth.tum")
    assert (figures["wrong"], figures["coverage"] >= 0.85) == (0, True)


@pytest.mark.parametrize(
    ("room", "wrong", "coverage"),
    [("kit", 0, 0.9), ("three_anchors", 0.005, 0.85), ("corridor", 0.005, 0.6)],
)
def test_simulated_rooms_from_ranges_alone(scored, room, wrong, coverage):
    figures = scored(f"blocked/{room}/ranges.csv.gz")
    assert figures["wrong"] <= wrong * figures["poses"]
    assert figures["coverage"] >= coverage


@pytest.mark.parametrize(
    ("room", "cm", "deg"), [("kit", 4, 1), ("three_anchors", 4, 1.2), ("corridor", 8, 2.5)]
)
def test_simulated_rooms_with_odometry(scored, room, cm, deg):
    figures = scored(f"blocked/{room}/ranges.csv.gz", "--odometry", f"blocked/{room}/odometry.tum")
    assert (figures["wrong"], figures["coverage"] >= 0.98) == (0, True)
    assert figures["mean_cm"] <= cm
    assert figures["mean_deg"] <= deg


def test_it_beats_the_best_plain_filter_on_the_shorter_drives(data):
    drives = league.load(data, only=("drone", "outdoors", "starloc_dwm", "vacuum"))
    found = league.summary(league.standings(drives))
    assert found["worst ratio"] < 1
    assert (found["mean wrong %"], found["least in 95"] > 0.8) == (0, True)
    assert 0.55 < found["mean size"] < 1.2


def test_what_was_learned_outlasts_a_silence(data):
    """The tag stands at 14 places, a minute apart, and three anchors leave nothing to spare."""
    (factory,) = league.load(data, three=True, only=["factory"])
    assert league.play(factory)["ratio"] < 1


@pytest.mark.parametrize(
    ("site", "flags"),
    [
        ("start_behind_two", ["--odometry"]),
        ("parked_yaw", ["--odometry"]),
        ("carried", ["--odometry"]),
        ("smoothing_radio", ["--odometry"]),
        ("round_robin", []),
    ],
)
def test_sites_in_trouble(scored, site, flags):
    flags = [*flags, f"sites/{site}/odometry.tum"] if flags else []
    figures = scored(f"sites/{site}/ranges.csv.gz", *flags)
    assert figures["wrong"] + figures["wrong_yaw"] <= 0.02 * figures["poses"]
    assert min(figures["position_in_95"], figures["yaw_in_95"]) >= 0.85
    assert ("0.7 s later" in figures["said"]) == (site == "smoothing_radio")


@pytest.mark.parametrize(("drive", "cm"), [("vacuum", 4.5), ("plaza", 26)])
def test_one_tag_with_real_odometry(scored, drive, cm):
    figures = scored(f"drives/{drive}/ranges.csv", "--odometry", f"drives/{drive}/odometry.tum")
    assert figures["mean_cm"] <= cm
    assert min(figures["coverage"], figures["position_in_95"]) >= 0.85
    assert drive == "plaza" or "odometry" not in figures["said"]  # plaza's does err at its end


def test_a_tilting_rig_with_a_gyro(scored):
    figures = scored("drives/starloc/ranges.csv", "--gyro", "drives/starloc/gyro.csv", scoring=())
    assert figures["mean_cm"] <= 7
    assert figures["coverage"] >= 0.9


def test_a_straight_line_with_long_ranges(scored):
    figures = scored("drives/tiers/ranges.csv", "--filter")
    assert figures["mean_deg"] <= 7
    assert figures["wrong"] == figures["wrong_yaw"] == 0


def test_the_room_with_odometry(scored):
    flags = "--odometry", "room/fast_odometry.tum"
    figures = scored("room/fast.csv", *flags, truth="room/fast_truth.tum", scoring=[TRAVEL])
    assert figures["mean_cm"] <= 2.5
    assert figures["position_in_95"] >= 0.88
