"""Calibrate and score through the real commands. `evaluate` is the one scorer of every test."""

import json

from support.command import succeed


def evaluate(poses, truth, *flags):
    """The figures of `uwb-pose evaluate --json` for two files."""
    return json.loads(succeed("evaluate", poses, "--truth", truth, "--json", *flags).stdout)


def calibrate_room(data, folder, *args):
    """Fit a calibration for the real room, and return its file."""
    file = folder / "calibration.yaml"
    done = succeed("calibrate", *args, "--layout", data / "room/layout.yaml", "-o", file)
    assert "seem" not in done.stderr  # neither an anchor nor a clock is wrong here
    return file


def assert_within(figures, cm, deg):
    assert figures["mean_cm"] <= cm
    assert figures["mean_deg"] <= deg


def assert_honest(figures):
    assert 0.88 <= figures["position_in_95"] <= 0.997
    assert 0.88 <= figures["yaw_in_95"] <= 0.997
