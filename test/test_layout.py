import numpy as np
import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.ranges import Ranges

BIG = 2**32 - 1


def test_links_are_numbered_anchor_by_anchor_in_id_order():
    layout = Layout({BIG: [0, 0], 5: [1, 0]}, {2**31: [0, 0], 7: [0, 1]})
    assert [layout.link(i) for i in range(4)] == [(7, 5), (2**31, 5), (7, BIG), (2**31, BIG)]
    ids = np.array([[2**31, 7, 5, 7, BIG, 0], [BIG, 5, 7, 6, BIG, 0]])
    for _ in range(2):  # the second answer is a remembered one
        assert layout.link_index(Ranges(0, *ids, np.ones(6))).tolist() == [3, 0, -1, -1, -1, -1]


def test_heights_count_from_the_base():
    layout = Layout({0: [0, 0, 2.5]}, {0: [0, 0, 0.2], 1: [1, 0]}, base_height=0.3)
    assert np.sqrt(layout.links.height2) == pytest.approx([2.0, 2.2])


@pytest.mark.parametrize(
    ("anchors", "cause"),
    [
        ({}, "no anchors"),
        ({-1: [0, 0]}, "ids must lie"),
        ({3: [0, np.nan]}, "anchor 3"),
        ({3: [0]}, "anchor 3"),
    ],
)
def test_a_bad_position_or_id_is_named(anchors, cause):
    with pytest.raises(UwbPoseError, match=cause):
        Layout(anchors, {0: [0, 0]})
