from collections import Counter

import pytest
from support.device import frame_bytes, rows_of
from support.room import room

from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.decoder import FrameStream
from uwb_pose.radios.linktrack.protocol import ANCHOR, NODE, NODE_FRAME3, TAG
from uwb_pose.radios.linktrack.wiring import Wiring


def route(layout, *frames):
    dropped = Counter()
    wiring = Wiring(layout, dropped)
    routed = [wiring.ranges(frame, 0.0) for frame in FrameStream().feed(b"".join(frames))]
    return [ranges and rows_of(ranges) for ranges in routed], dropped


def test_an_anchor_that_lists_its_tags_is_read_the_right_way_round():
    rows = [(0, 2, 3.0), (1, 2, 4.0)]
    assert route(room(), frame_bytes(rows, NODE_FRAME3, role=ANCHOR, device=2))[0] == [rows]


def test_foreign_links_are_ignored_and_said_once(caplog):
    frame = frame_bytes([(0, 1, 3.0), (0, 9, 4.0), (5, 1, 5.0)])
    assert route(room(), *[frame] * 9) == ([[(0, 1, 3.0)]] * 9, {"not in the layout": 18})
    assert caplog.messages == ["ignoring the ranges of tag 5 and anchor 9: not in the layout"]


def test_a_foreign_device_is_not_named_again_for_another_of_its_links(caplog):
    links = (0, 9), (1, 9), (5, 9), (5, 1)
    route(room(), *(frame_bytes([(*link, 4.0)]) for link in links))
    assert caplog.messages == [
        f"ignoring the ranges of {device}: not in the layout" for device in ("anchor 9", "tag 5")
    ]


def test_an_id_with_no_checksum_is_reported_only_if_it_lasts(caplog):
    good, foreign = (frame_bytes([(tag, 1, 3.0)], protocol.ANCHOR_FRAME0) for tag in (0, 64))
    route(room(), *[good, foreign] * 20)
    assert not caplog.messages
    route(room(), *[foreign] * 20)
    assert len(caplog.messages) == 1


def test_two_blocks_with_one_id_are_both_dropped():
    data = bytearray(frame_bytes([(0, 1, 3.0), (1, 1, 4.0), (2, 1, 5.0)], protocol.ANCHOR_FRAME0))
    data[protocol.TAG_BLOCKS[0]] = 1
    assert route(room(), bytes(data)) == ([[(2, 1, 5.0)]], {"repeated id": 2})


@pytest.mark.parametrize("role", [NODE, TAG, 7])
def test_in_dr_mode_the_layout_says_who_is_a_tag(role):
    layout = room(tags={10: [0.2, 0], 11: [-0.2, 0]})
    roles = {"role": role, "peer_roles": bytes([role, role])}
    from_tag = frame_bytes([(10, 11, 0.4), (10, 3, 5.0)], NODE_FRAME3, **roles)
    from_anchor = frame_bytes([(3, 4, 2.0), (3, 11, 6.0)], NODE_FRAME3, **roles)
    assert route(layout, from_tag, from_anchor)[0] == [[(10, 3, 5.0)], [(11, 3, 6.0)]]


def test_another_tag_is_not_taken_for_the_anchor_of_its_id():
    frame = frame_bytes([(0, 1, 0.4), (0, 2, 5.0)], NODE_FRAME3, peer_roles=bytes([TAG, ANCHOR]))
    assert route(room(), frame)[0] == [[(0, 2, 5.0)]]
