"""A program written against a release keeps working: the surface may grow, but not change."""

import pytest
from support import surface

from uwb_pose import api

RELEASES = surface.RELEASES


def each(part):
    return [(release, name) for release in RELEASES for name in RELEASES[release][part]]


@pytest.mark.parametrize(("release", "name"), each("api"))
def test_a_released_call_still_binds_the_same_arguments(release, name):
    then, now = RELEASES[release]["api"][name], surface.arguments(name)
    assert name.partition(".")[0] in api.__all__
    positional = [item for item in then if item[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [item for item in then if item not in now] == []
    assert [item for item in now if item not in then and item[2] == "required"] == []


@pytest.mark.parametrize(("release", "command"), each("commands"))
def test_a_released_command_line_still_means_the_same(release, command):
    then, now = RELEASES[release]["commands"][command], surface.flags(command)
    for name, flag in then.items():
        assert now[name]["takes_value"] == flag["takes_value"], name
        assert now[name]["required"] <= flag["required"], name
        assert set(now[name]["choices"]) >= set(flag["choices"]), name
        assert flag["default"] in ("None", now[name]["default"]), name
    assert [name for name in now.keys() - then.keys() if now[name]["required"]] == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_launch_arguments_keep_their_defaults(release):
    assert surface.launch_arguments().items() >= RELEASES[release]["launch_arguments"].items()


@pytest.mark.parametrize("release", RELEASES)
def test_range_array_is_unchanged(release):
    """Even an added field changes the type's hash, and cuts off other programs and old bags."""
    assert surface.message_fields() == RELEASES[release]["range_array"]


def test_the_documented_attributes_remain():
    layout = api.Layout({1: [0, 0, 2]}, {0: [1, 0]}, frame_id="a", base_height=1, swap_roles=True)
    assert (layout.anchors, layout.tags) == ({1: [0, 0, 2]}, {0: [1, 0, 0]})
    assert (layout.frame_id, layout.base_height, layout.swap_roles) == ("a", 1, True)
    assert api.NoPoseError("one tag", "").reason == "one tag"
    assert issubclass(api.NoPoseError, api.UwbPoseError)
