import cmath
import math

import numpy as np
import pytest
from scipy.linalg import null_space
from support.room import ranges_at, room

from uwb_pose.api import Layout, Solver
from uwb_pose.snapshot.observability import crlb


def test_the_bound_in_the_papers_simulation():
    layout = Layout({0: [50, 0], 1: [50, 50], 2: [0, 50]}, {0: [3, 0], 1: [3, 3]})
    x, y, yaw = crlb(layout.links, 0.1, 25j, cmath.exp(1j * math.pi / 3)).diagonal()
    assert np.sqrt([x + y, yaw, 2 * yaw]) == pytest.approx([0.158745, 0.040027, 0.056607], abs=1e-6)


@pytest.mark.parametrize("yaw", [0.0, 1.0, -2.5])
def test_it_is_the_appendixs_six_parameter_form_with_heights(yaw):
    layout, position = room(), np.array([3.0, 2.0])
    sigma = np.linspace(0.02, 0.2, layout.link_count)
    rotation = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    fisher = np.zeros((6, 6))
    for index, noise in enumerate(sigma):
        tag, anchor = (
            np.array(d[i])
            for d, i in zip((layout.tags, layout.anchors), layout.link(index), strict=True)
        )
        line, height = (
            anchor[:2] - rotation @ tag[:2] - position,
            anchor[2] - tag[2] - layout.base_height,
        )
        gradient = np.kron([*tag[:2], 1], line)
        fisher += np.outer(gradient, gradient) / (noise**2 * (line @ line + height**2))
    (first, second), zero = rotation.T, np.zeros(2)
    free = null_space(
        [[*2 * first, *zero, *zero], [*second, *first, *zero], [*zero, *2 * second, *zero]]
    )
    six = free @ np.linalg.inv(free.T @ fisher @ free) @ free.T

    lift = np.zeros((6, 3))  # the derivative of vec(R) and t by x, y and yaw
    lift[:4, 2], lift[4:, :2] = [*second, *-first], np.eye(2)
    three = crlb(layout.links, sigma, complex(*position), cmath.exp(1j * yaw))
    assert lift @ three @ lift.T == pytest.approx(six, abs=1e-12)


def test_a_poses_covariance_is_the_bound_and_its_errors_reach_it():
    rng, solver = np.random.default_rng(0), Solver(room())
    poses = [solver.solve(ranges_at(room(), 3, 2, 1, noise=0.01, rng=rng)) for _ in range(2000)]
    bound = crlb(room().links, 0.01, 3 + 2j, cmath.exp(1j))
    assert poses[0].covariance.diagonal() == pytest.approx(bound.diagonal(), rel=0.02)
    assert np.var([(p.x, p.y, p.yaw) for p in poses], axis=0) == pytest.approx(
        bound.diagonal(), rel=0.1
    )


def test_one_tag_has_no_finite_bound():
    assert np.isinf(crlb(room(tags={0: [0.2, 0.1]}).links, 0.1, 3 + 2j, 1j)).all()
