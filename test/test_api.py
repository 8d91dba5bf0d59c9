import inspect
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from support.room import ranges_at, room

from uwb_pose import api

PAGE = (Path(__file__).parents[1] / "docs/library.md").read_text(encoding="utf-8")


def test_the_library_page_lists_exactly_the_public_names():
    assert sorted(re.findall(r"^\| `(\w+)[`(]", PAGE, re.MULTILINE)) == api.__all__


def test_the_page_gives_each_calls_arguments_by_name_and_in_order():
    calls = re.findall(r"^\| `([\w.]+)\((.*?)\)`", PAGE, re.MULTILINE)
    assert "Tracker.locate" in dict(calls)
    for name, arguments in calls:
        listed = re.findall(r"(?:^|, )(\w+)", arguments)
        actual = [it for it in inspect.signature(attrgetter(name)(api)).parameters if it != "self"]
        assert listed == actual[: len(listed)], name


def test_the_pages_example_prints_what_it_says():
    code = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120
    )
    assert result.stdout.strip() == code.rpartition("# ")[2].strip(), result.stderr


def test_ranges_may_be_built_from_lists_and_other_array_types():
    exact = ranges_at(room(), 3, 2, 1)
    given = api.Ranges(0, exact.tag.tolist(), exact.anchor.astype(np.uint32), exact.range.tolist())
    pose = api.Solver(room()).solve(given)
    assert (pose.x, pose.y, pose.yaw) == pytest.approx((3, 2, 1), abs=1e-4)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(api.UwbPoseError, match="one length"):
        api.Ranges(0, [0, 1], [0, 1], [1.0])
