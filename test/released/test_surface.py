"""A program written against a release keeps working: the surface may grow, but not change."""

from pathlib import Path

import pytest
import yaml
from support import surface

from uwb_pose import api

RELEASED = yaml.safe_load((Path(__file__).parent / "99a8ea4/surface.yaml").read_text())


@pytest.mark.parametrize("name", RELEASED["api"])
def test_a_released_call_still_binds_the_same_arguments(name):
    then, now = RELEASED["api"][name], surface.arguments(name)
    assert name.partition(".")[0] in api.__all__
    positional = [item for item in then if item[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [item for item in then if item not in now] == []
    assert [item for item in now if item not in then and item[2] == "required"] == []


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_line_still_means_the_same(command):
    then, now = RELEASED["commands"][command], surface.flags(command)
    for name, flag in then.items():
        assert now[name]["takes_value"] == flag["takes_value"], name
        assert now[name]["required"] <= flag["required"], name
        assert set(now[name]["choices"]) >= set(flag["choices"]), name
        assert flag["default"] in ("None", now[name]["default"]), name
    assert [name for name in now.keys() - then.keys() if now[name]["required"]] == []


def test_the_released_launch_arguments_keep_their_defaults():
    assert surface.launch_arguments().items() >= RELEASED["launch_arguments"].items()


def test_range_array_is_unchanged():
    """Even an added field changes the type's hash, and cuts off other programs and old bags."""
    assert surface.message_fields() == RELEASED["range_array"]


def test_the_documented_attributes_remain():
    layout = api.Layout({1: [0, 0, 2]}, {0: [1, 0]}, frame_id="a", base_height=1, swap_roles=True)
    assert (layout.anchors, layout.tags) == ({1: [0, 0, 2]}, {0: [1, 0, 0]})
    assert (layout.frame_id, layout.base_height, layout.swap_roles) == ("a", 1, True)
    assert api.NoPoseError("one tag", "").reason == "one tag"
    assert issubclass(api.NoPoseError, api.UwbPoseError)
