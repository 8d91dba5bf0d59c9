import math

import numpy as np
import pytest
from support.room import ANCHORS, TAGS, room

from uwb_pose.analysis.error_map import Area, error_map
from uwb_pose.analysis.monte_carlo import Scene
from uwb_pose.analysis.planning import PlanSettings, plan
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout

SETTINGS = PlanSettings()
FLOOR = Area(0, 0, 8, 6)


@pytest.fixture(scope="module")
def planned():
    return plan(room(), SETTINGS, FLOOR)


def codes(layout, settings=SETTINGS):
    return [problem.code for problem in plan(layout, settings).problems]


def test_the_centre_of_a_ring_of_anchors_has_the_textbook_errors():
    ring = {
        i: [1000 * math.cos(i * math.pi / 4), 1000 * math.sin(i * math.pi / 4)] for i in range(8)
    }
    errors = error_map(Layout(ring, {0: [0.25, 0], 1: [-0.25, 0]}).links, 0.1, np.array([0j]))
    assert errors.position[0] == pytest.approx(2 * 0.1 / math.sqrt(16), rel=1e-4)
    assert errors.yaw[0] == pytest.approx(0.1 / 0.25 / math.sqrt(8), rel=1e-4)


def test_the_solver_reaches_the_promised_error_at_the_worst_spot(planned):
    worst, spot = planned.worst(planned.errors.position)
    scenes = [Scene(room().links, np.full(24, 0.05), spot, 1j**turn) for turn in range(4)]
    reached = max(scene.run("gn-uls", scene.draws(500, 0)).error.position for scene in scenes)
    assert reached == pytest.approx(worst, rel=0.1)
    assert worst == planned.errors.position.max()


def test_losing_an_anchor_costs_what_a_layout_without_it_has(planned):
    rest = room(anchors={i: place for i, place in ANCHORS.items() if i != 6})
    expected = error_map(rest.links, SETTINGS.sigma, planned.spots)
    np.testing.assert_allclose(planned.without[6].position, expected.position)
    np.testing.assert_allclose(planned.without[6].yaw, expected.yaw)


def test_names_the_anchor_without_which_the_rest_are_collinear():
    anchors = {3: [0, 0], 4: [4, 0], 5: [8, 0], 6: [6, 0], 9: [4, 3]}
    without = plan(room(anchors=anchors), SETTINGS).without
    assert {i: left for i, left in without.items() if isinstance(left, str)} == {
        9: "collinear anchors"
    }


def test_none_of_three_anchors_can_be_lost():
    without = plan(room(anchors={0: [0, 0], 1: [8, 0], 2: [0, 6]}), SETTINGS).without
    assert list(without.values()) == ["too few anchors"] * 3


@pytest.mark.parametrize("wanted", [1.0, 8.0])
def test_tags_at_the_advised_spacing_give_the_wanted_yaw(wanted):
    result = plan(room(), PlanSettings(yaw_deg=wanted))
    scale = result.needed_spacing / result.spacing
    centre = np.mean(list(TAGS.values()), axis=0)
    tags = {i: centre + (place - centre) * [scale, scale, 1] for i, place in TAGS.items()}
    errors = error_map(room(tags=tags).links, SETTINGS.sigma, result.spots)
    assert math.degrees(errors.yaw.max()) == pytest.approx(wanted, rel=0.01)


def test_advises_no_spacing_for_a_yaw_out_of_reach():
    assert plan(room(), PlanSettings(yaw_deg=0.01)).needed_spacing is None


def test_utm_coordinates_change_nothing(planned):
    far = {i: [x + 5e5, y + 5.4e6, z] for i, (x, y, z) in ANCHORS.items()}
    moved = plan(room(anchors=far), SETTINGS, Area(5e5, 5.4e6, 5e5 + 8, 5.4e6 + 6))
    np.testing.assert_allclose(moved.errors.yaw, planned.errors.yaw, rtol=1e-6)


def test_a_good_layout_gets_no_warning(planned):
    assert planned.problems == []


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"anchors": {0: [0, 0], 1: [3, 4], 2: [6, 8]}}, "collinear anchors"),
        ({"anchors": {0: [0, 0], 1: [3, 4]}}, "too few anchors"),
        ({"anchors": {0: [1, 1, 0], 1: [1, 1, 1], 2: [1, 1, 2]}}, "too few anchors"),
        ({"tags": {0: [0, 0]}}, "one tag"),
        ({"tags": {0: [0, 0, 0], 1: [0, 0, 1]}}, "tags too close"),
    ],
)
def test_a_layout_that_gives_no_pose_gets_a_warning_and_no_figures(changes, code):
    result = plan(room(**changes), SETTINGS)
    assert result.errors is None
    assert [problem.code for problem in result.problems] == [code]


def test_warns_of_nearly_collinear_anchors_along_any_direction():
    assert "collinear anchors" in codes(room(anchors={0: [0, 0], 1: [5.2, 4.8], 2: [10, 10]}))


def test_warns_of_tags_too_close_for_the_wanted_yaw_only():
    layout = room(tags={0: [0.1, 0], 1: [-0.1, 0]})
    assert codes(layout) == ["poor yaw"]
    assert codes(layout, PlanSettings(yaw_deg=30)) == []


@pytest.mark.parametrize("corners", [(1, 0, 0, 1), (0, 0, 1, 0), (0, 0, math.nan, 1)])
def test_refuses_an_area_that_is_no_rectangle(corners):
    with pytest.raises(UwbPoseError, match="least x and y"):
        Area(*corners)
