"""Frames out of bytes: the encoder, the decoder and the search for frames together."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.device import corrupt, frame_bytes, links, rows_of

from uwb_pose.errors import UwbPoseError
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.decoder import FrameStream, is_intact
from uwb_pose.radios.linktrack.encoder import encode
from uwb_pose.radios.linktrack.protocol import ANCHOR, KINDS, RANGE_KINDS, TAG, Frame, checksum

ROWS = [(1, 0, 3.25), (1, 2, 4.5), (1, 7, 0.85)]
each_kind = pytest.mark.parametrize("kind", RANGE_KINDS, ids=lambda kind: kind.name)


@st.composite
def frames(draw, most=30):
    kind = draw(st.sampled_from(RANGE_KINDS))
    ids = st.integers(0, 256**kind.id_size - 1).filter(lambda device: device != protocol.NO_DEVICE)
    slotted = kind in (protocol.ANCHOR_FRAME0, protocol.TAG_FRAME0)
    device, role = draw(ids), draw(st.integers(0, 255))
    own = st.just(device)
    tags, anchors = (ids, own) if role == ANCHOR and kind in protocol.PEER_KINDS else (own, ids)
    tags = ids if kind in (protocol.ANCHOR_FRAME0, protocol.NODE_FRAME4) else tags
    values = st.integers(-(2**23), 2**23 - 1).filter(bool).map(lambda mm: mm / 1000)
    if kind is protocol.ANCHOR_FRAME0:
        values = st.integers(1, 65535).map(lambda cm: cm / 100)
    pairs = st.tuples(tags, st.integers(0, 7) if slotted else anchors)
    table = draw(st.dictionaries(pairs, values, max_size=most))
    ranges = links([(*link, value) for link, value in table.items()])
    if kind in protocol.PEER_KINDS:
        levels = draw(st.binary(min_size=2 * len(table), max_size=2 * len(table)))
        ranges.first_path_db, ranges.received_db = np.array([*levels]).reshape(2, -1) / -2
    local, system = (draw(st.integers(0, 2**32 - 1)) for _ in range(2))
    return Frame(kind, role, device, local, system, draw(st.integers(0, 65535)) / 1000, ranges)


headers = st.sampled_from(list(KINDS))
junk = st.lists(st.binary(max_size=40) | headers, max_size=8).map(b"".join)


def content(frame):
    ranges = frame.ranges
    head = (frame.kind, frame.role, frame.device, frame.local, frame.system, frame.voltage)
    if ranges is None:
        return head
    levels = [c.tolist() for c in (ranges.first_path_db, ranges.received_db) if c is not None]
    return (*head, rows_of(ranges), levels)


def read(data, size=None, *, last=False):
    stream, size = FrameStream(), size or len(data) or 1
    found = [f for at in range(0, len(data), size) for f in stream.feed(data[at : at + size])]
    return found + stream.feed(b"", last=last)


def series(kind, times):
    return b"".join(frame_bytes(ROWS, kind, ms) for ms in times)


@given(frames())
def test_a_frame_survives_the_round_trip(frame):
    assert [content(found) for found in read(encode(frame))] == [content(frame)]


@given(st.lists(st.tuples(junk, frames(most=3)), max_size=4), st.integers(1, 1000))
def test_any_chunking_gives_the_same_frames(parts, size):
    data = b"".join(before + encode(frame) for before, frame in parts)
    whole = read(data, last=True)
    assert list(map(content, read(data, size, last=True))) == list(map(content, whole))


@given(st.lists(junk | st.binary(max_size=3000), max_size=10))
def test_arbitrary_bytes_neither_raise_nor_deafen(chunks):
    stream = FrameStream()
    for chunk in chunks:
        stream.feed(chunk)
    assert stream.feed(series(protocol.NODE_FRAME3, range(40)))[-1].local == 39


@given(frames(), st.lists(st.tuples(st.integers(2, 10**4), st.integers(0, 255)), max_size=6))
def test_nonsense_under_a_good_checksum_never_raises(frame, changes):
    data = bytearray(encode(frame))
    for at, value in changes:
        data[2 + at % (len(data) - 3)] = value
    data[-1] = protocol.END_MARK if frame.kind is protocol.ANCHOR_FRAME0 else checksum(data)
    for found in read(bytes(data), last=True):
        if found.ranges is not None:
            assert len(found.ranges.tag) == len(found.ranges.anchor) == len(found.ranges)
            assert np.isfinite(found.ranges.range).all()


def test_the_buffer_is_bounded():
    stream = FrameStream()
    for _ in range(50):
        assert stream.feed((b"\x55\x02" + struct.pack("<H", 8000) + b"\xff" * 96) * 10) == []
        assert len(stream.pending) < protocol.MAX_LENGTH


@each_kind
def test_the_frames_after_a_cut_one_are_found(kind):
    whole, after = series(kind, [0]), series(kind, [20, 40, 60])
    lost = [
        cut
        for cut in range(1, len(whole))
        if [frame.local for frame in read(whole[:cut] + after)] != [20, 40, 60]
    ]
    # A one-byte check passes by chance, and the range of 0.85 m reads as a further false header.
    assert len(lost) <= max(1, len(whole) / 256)


def test_an_anchor_frame_cut_where_the_end_mark_fits_is_refused():
    whole = frame_bytes(ROWS[:2], protocol.ANCHOR_FRAME0, 20)
    for cut in range(4, len(whole) - 30):
        spliced = (whole[:cut] + whole)[:895] + bytes([protocol.END_MARK])
        assert not is_intact(protocol.ANCHOR_FRAME0, spliced)


@each_kind
@pytest.mark.parametrize("header", list(KINDS), ids=bytes.hex)
@pytest.mark.parametrize("length", [0, 3, 1702, 8000, 65535])
def test_a_false_length_holds_up_one_frame_at_most(kind, header, length):
    stream = FrameStream()
    found = stream.feed(header + struct.pack("<H", length) + series(kind, [20]))
    found += stream.feed(series(kind, [40]))
    assert [frame.local for frame in found] == [20, 40]


def test_a_frame_inside_user_data_is_not_read():
    inner = frame_bytes(ROWS, protocol.NODE_FRAME3)
    data = bytearray(encode(Frame(protocol.NODE_FRAME0)))
    data[10:-1] = bytes([1, TAG, 4]) + struct.pack("<H", len(inner)) + inner
    data[2:4] = struct.pack("<H", len(data))
    data[-1] = checksum(data)
    for size in (1, None):
        assert [frame.kind for frame in read(bytes(data), size)] == [protocol.NODE_FRAME0]


def test_each_corrupt_frame_is_counted_once():
    stream, frames = FrameStream(), []
    for ms in range(10):
        data = bytearray(series(protocol.NODE_FRAME3, [ms]))
        data[25] ^= ms % 3 == 1
        frames += stream.feed(bytes(data))
    assert (len(frames), stream.failures) == (7, 3)


@each_kind
def test_most_frames_survive_one_corrupt_byte_in_a_thousand(kind):
    data = series(kind, range(1000))
    clean = 0.999 ** (3 if kind is protocol.ANCHOR_FRAME0 else len(data) / 1000)
    assert len(read(corrupt(data, np.random.default_rng(1)), 64)) >= 1000 * clean - 30


def test_a_corrupt_id_in_an_empty_block_makes_no_tag():
    data = bytearray(series(protocol.ANCHOR_FRAME0, [0]))
    data[protocol.TAG_BLOCKS[9]] = 0
    assert rows_of(read(bytes(data))[0].ranges) == ROWS


def test_an_odd_role_does_not_hide_a_tag():
    rows = [(tag, 0, 2.5) for tag in range(30)]
    data = bytearray(frame_bytes(rows, protocol.ANCHOR_FRAME0))
    data[3:812:27] = range(100, 130)
    assert rows_of(read(bytes(data))[0].ranges) == rows


@pytest.mark.parametrize(
    ("kind", "row", "fix"),
    [
        (protocol.TAG_FRAME0, (0, 8, 1.0), "Node_Frame3"),
        (protocol.NODE_FRAME4, (0, 256, 1.0), "Node_Frame5"),
    ],
)
def test_an_id_that_a_frame_cannot_hold_is_refused(kind, row, fix):
    with pytest.raises(UwbPoseError, match=fix):
        frame_bytes([row], kind)


@each_kind
def test_the_id_255_is_no_tag(kind):
    (frame,) = read(frame_bytes([(255, 0, 3.0)], kind))
    assert len(frame.ranges) == 0


@pytest.mark.parametrize("kind", [*protocol.PEER_KINDS, protocol.NODE_FRAME4], ids=lambda k: k.name)
def test_the_id_255_is_no_anchor(kind):
    (frame,) = read(frame_bytes([(1, 255, 9.0), *ROWS], kind))
    assert rows_of(frame.ranges) == ROWS
    assert len(frame.peer_roles) == len(ROWS) * (kind in protocol.PEER_KINDS)
