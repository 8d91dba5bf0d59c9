import math
from unittest import mock

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from support.room import ANCHORS, TAGS, room

from bench.monte_carlo import Scene
from uwb_pose.analysis.error_map import PlanSettings, error_maps, heading_variance
from uwb_pose.analysis.planning import Area, plan
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout

SETTINGS = PlanSettings()
FLOOR = Area(0, 0, 8, 6)


def error_map(*arguments):
    (errors,) = error_maps(*arguments)
    return errors


@pytest.fixture(scope="module", autouse=True)
def _coarse_grid():
    """Nothing here depends on the grid. The command's tests use the full one."""
    with mock.patch("uwb_pose.analysis.planning._MOST_SPOTS", 300):
        yield


@pytest.fixture(scope="module")
def planned():
    return plan(room(), SETTINGS, FLOOR)


def codes(layout, settings=SETTINGS):
    return [problem.code for problem in plan(layout, settings).problems]


def test_the_centre_of_a_ring_of_anchors_has_the_textbook_errors():
    ring = {
        i: [1000 * math.cos(i * math.pi / 4), 1000 * math.sin(i * math.pi / 4)] for i in range(8)
    }
    errors = error_map(
        Layout(ring, {0: [0.25, 0], 1: [-0.25, 0]}).links, PlanSettings(0.1), np.array([0j])
    )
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
    expected = error_map(rest.links, SETTINGS, planned.spots)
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
    errors = error_map(room(tags=tags).links, SETTINGS, result.spots)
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


def test_one_tag_has_the_textbook_position_error_and_a_yaw_only_with_odometry():
    square = Layout({i: [(1j**i).real * 1e3, (1j**i).imag * 1e3] for i in range(4)}, {0: [0.3, 0]})
    alone = plan(square, SETTINGS, Area(-1, -1, 1, 1))
    assert alone.errors.position == pytest.approx(0.05, rel=1e-3)
    assert np.isinf(alone.errors.yaw).all()
    assert [problem.code for problem in alone.problems] == ["one tag"]
    driven = plan(square, PlanSettings(odometry=True), Area(-1, -1, 1, 1))
    expected = heading_variance(np.array(0.05**2 / 2), np.array(np.inf), math.radians(1))
    assert driven.errors.yaw == pytest.approx(math.sqrt(expected), rel=1e-3)
    assert driven.problems == []


@pytest.mark.parametrize("yaw", [1e-4, 3e-3, 1e9])
def test_the_heading_is_that_of_a_settled_kalman_filter(yaw):
    motion, noise = np.array([[0, 1.0], [0, 0]]), np.diag([0, 0.02**2])
    settled = solve_continuous_are(motion.T, np.eye(2), noise, np.diag([2e-3, yaw]))
    assert heading_variance(np.array(2e-3), np.array(yaw), 0.02) == pytest.approx(settled[1, 1])


def test_the_nearest_four_give_what_a_layout_of_those_four_does():
    spot = np.array([1.5 + 1j])
    four = room(anchors={i: ANCHORS[i] for i in (0, 1, 6, 7)})
    limited = error_map(room().links, PlanSettings(nearest_four=True), spot)
    assert limited.position == pytest.approx(error_map(four.links, SETTINGS, spot).position)
    assert limited.yaw > 1.2 * error_map(room().links, SETTINGS, spot).yaw


def test_the_fifth_nearest_takes_the_place_of_a_lost_anchor():
    result = plan(room(), PlanSettings(nearest_four=True, odometry=True), FLOOR)
    rest = room(anchors={i: place for i, place in ANCHORS.items() if i != 6})
    expected = error_map(rest.links, result.settings, result.spots)
    np.testing.assert_allclose(result.without[6].position, expected.position)
    np.testing.assert_allclose(result.without[6].yaw, expected.yaw)


def test_warns_where_the_nearest_four_hang_on_one_wall():
    layout = room(anchors={i: [2 * i, 0] for i in range(5)} | {5: [4, 12]})
    assert "collinear nearest four" in codes(layout, PlanSettings(nearest_four=True, odometry=True))
    assert codes(room(), PlanSettings(nearest_four=True, odometry=True)) == []


def test_swapped_roles_have_no_nearest_four():
    with pytest.raises(UwbPoseError, match="every range"):
        plan(room(swap_roles=True), PlanSettings(nearest_four=True))
