"""A plugin: with UWB_POSE_REQUIRE_ALL, a skip is a failure unless its reason stands here."""

import os

import pytest

NO_LAUNCH = "needs the real launch_ros, which has no wheel: source ROS 2"
NO_TF_BUFFER = "needs the real tf2_ros, which has no wheel: source ROS 2"
NO_REFERENCE_SCORER = "needs tools/score.py beside the folder of recordings"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _judged((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _judged((yield))


def _judged(report):
    if (
        os.environ.get("UWB_POSE_REQUIRE_ALL")
        and report.skipped
        and not hasattr(report, "wasxfail")
    ):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason not in (NO_LAUNCH, NO_TF_BUFFER, NO_REFERENCE_SCORER):
            report.outcome, report.longrepr = "failed", f"may not skip in the full run: {reason}"
    return report
