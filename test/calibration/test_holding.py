"""Only two frame types hold a lost link's value, and what they send says so."""

from collections import Counter

import pytest
from support.device import frame_bytes
from support.room import room

from uwb_pose.calibration.corrector import RangeCorrector
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.linktrack.protocol import ANCHOR_FRAME0, NODE_FRAME3, TAG_FRAME0
from uwb_pose.radios.linktrack.wiring import Wiring


def held_of(frame_type, carry=lambda ranges: ranges):
    """How many are held, of 20 equal frames at 10 Hz."""
    (frame,) = FrameStream().feed(frame_bytes([(0, 1, 4.0)], frame_type))
    wiring, corrector = Wiring(room(), Counter()), RangeCorrector(room())
    for cycle in range(20):
        corrector.correct(carry(wiring.ranges(frame, 1 + cycle / 10)))
    return corrector.dropped["held"]


CASES = [(TAG_FRAME0, 16), (ANCHOR_FRAME0, 16), (NODE_FRAME3, 0)]


@pytest.mark.parametrize(("frame_type", "held"), CASES)
def test_a_link_that_never_changes_is_held_by_its_frame_type(frame_type, held):
    assert held_of(frame_type) == held


@pytest.mark.parametrize(("frame_type", "held"), CASES)
def test_the_frame_type_crosses_a_topic(frame_type, held):
    import tools  # noqa: F401  It finds the generated messages.

    messages = pytest.importorskip("uwb_pose.nodes.messages", reason="needs ROS")

    def carry(ranges):
        message = messages.RangeArray()
        messages.set_ranges(message, ranges)
        return messages.ranges_of(message)

    assert held_of(frame_type, carry) == held
