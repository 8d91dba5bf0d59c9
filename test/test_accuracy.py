"""The accuracy targets, through the real commands. All is fitted on mid and scored on fast."""

from dataclasses import replace
from itertools import islice

import pytest
from support.accuracy import assert_honest, assert_within, calibrate_room, evaluate
from support.command import succeed
from support.room import write_table

from uwb_pose.api import load_layout, read_ranges


def every(nth, data, drive, folder):
    run = read_ranges(data / f"room/{drive}.csv", load_layout(data / "room/layout.yaml"))
    write_table(folder / f"{drive}.csv", islice(run, 0, None, nth))
    return folder / f"{drive}.csv"


@pytest.fixture(scope="module")
def thinned(data, made_once):
    """Every eighth batch of the whole run. The default pose is each batch's own, so it shows the
    same errors as all of them do. The filter needs the full rate."""
    return made_once("thinned_fast", lambda folder: every(8, data, "fast", folder))


@pytest.fixture
def scored(data, tmp_path, thinned):
    def score(calibration, *flags, ranges=thinned, yaw_offset=0):
        poses = tmp_path / "poses.csv"
        flags = [*flags, "--calibration", calibration] if calibration else flags
        succeed("track", ranges, "--layout", data / "room/layout.yaml", "-o", poses, *flags)
        figures = evaluate(poses, data / "room/fast_truth.tum", f"--yaw-offset={yaw_offset}")
        print(figures)
        assert figures["coverage"] >= 0.92
        assert figures["wrong"] == figures["wrong_yaw"] == 0
        return figures

    return score


@pytest.mark.parametrize("flags", [[], ["--no-robust"]])
def test_the_published_calibration(data, scored, flags):
    figures = scored(data / "room/published_calibration.yaml", *flags)
    assert figures["mean_cm"] <= 3.3
    assert figures["mean_deg_less_bias"] <= 4.7
    assert figures["max_cm"] <= 30


def test_no_calibration_does_not_starve_the_output(scored):
    assert_within(scored(None), 14, 7.8)


def test_a_drive_with_truth(scored, mid_calibration):
    figures = scored(mid_calibration)
    assert_within(figures, 2.15, 3.45)
    assert abs(figures["yaw_bias_deg"]) <= 0.5
    assert_honest(figures)


def test_the_filter(data, scored, mid_calibration):
    figures = scored(mid_calibration, "--filter", ranges=data / "room/fast.csv")
    assert_within(figures, 1.85, 2.6)
    assert_honest(figures)


def test_two_anchors_blocked_for_a_minute(data, tmp_path, thinned, scored, mid_calibration):
    run = list(read_ranges(thinned, load_layout(data / "room/layout.yaml")))
    extra = 0.6 * (run[0].anchor == 2) + 1.5 * (run[0].anchor == 5)
    blocked = (replace(r, range=r.range + extra * (30 <= r.time - run[0].time < 90)) for r in run)
    write_table(tmp_path / "blocked.csv", blocked)
    assert_within(scored(mid_calibration, ranges=tmp_path / "blocked.csv"), 2.5, 3.9)


@pytest.mark.parametrize(
    ("site", "cm", "deg"), [("site", 3.1, 3.8), ("site1", 8, 8), ("site5", 8, 8)]
)
def test_parked_logs(data, tmp_path, scored, site, cm, deg):
    header, *rows = (data / "room/static/poses.csv").read_text().splitlines()
    rows = [row for row in rows if row.startswith(site)]
    for name in (row.split(",")[0] for row in rows):
        lines = (data / "room/static" / name).read_text().splitlines(keepends=True)
        (tmp_path / name).write_text("".join(lines[:300]))  # 3 s; at rest the errors last
    (tmp_path / "parked.csv").write_text("\n".join([header, *rows]))
    assert_within(
        scored(calibrate_room(data, tmp_path, "--parked", tmp_path / "parked.csv")), cm, deg
    )


def test_a_drive_alone(data, tmp_path, scored):
    calibration = calibrate_room(data, tmp_path, every(40, data, "mid", tmp_path))
    # The trolley drives 5.33° clockwise of the motion capture's x axis.
    assert_within(scored(calibration, yaw_offset=-5.33), 4.2, 4.6)
