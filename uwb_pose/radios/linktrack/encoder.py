"""Write frames as a device does, for the virtual LinkTrack. They never go to a real port."""

import random
import struct

import numpy as np

from uwb_pose.arrays import Floats
from uwb_pose.errors import UwbPoseError
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import ANCHOR, SLOTS, TAG, TAG_BLOCKS, Frame, Kind
from uwb_pose.ranges import Ranges

_FIRST_PATH_DB, _RECEIVED_DB = -83.0, -80.0  # a clear path, for ranges that bring no levels
_MAX_COUNT = 255


def encode(frame: Frame) -> bytes:
    """Return the bytes of a frame. Ranges beyond what it can hold are clipped."""
    kind, ranges = frame.kind, frame.ranges
    data = bytearray(kind.length)
    if kind is protocol.ANCHOR_FRAME0:
        # Real ones hold leftover memory, false headers and all.
        data[:] = random.Random(frame.local).randbytes(kind.length)
        for at in TAG_BLOCKS:
            data[at] = protocol.NO_DEVICE
    data[:2] = kind.header
    if kind.role:
        data[kind.role] = frame.role
        data[kind.device : kind.device + kind.id_size] = _id(kind, frame.device)
    if kind.local:
        struct.pack_into("<I", data, kind.local, frame.local % protocol.TIME_WRAP)
        struct.pack_into("<I", data, kind.system, frame.system % protocol.TIME_WRAP)
        struct.pack_into("<H", data, kind.millivolts, round(frame.voltage * 1000))
    if kind is protocol.ERROR:
        data[protocol.ERROR_BITS] = frame.errors
    elif ranges is not None and kind.count:
        blocks = _tag_blocks(ranges) if kind is protocol.NODE_FRAME4 else _peers(frame, ranges)
        _check_size(kind, len(blocks), _MAX_COUNT, "devices")
        data[kind.count : -1] = bytes([len(blocks)]) + b"".join(blocks)
        _check_size(kind, len(data), protocol.MAX_LENGTH, "bytes")
    elif ranges is not None:
        _fill_slots(kind, data, ranges)
    if kind.count or kind is protocol.ERROR:
        struct.pack_into("<H", data, 2, len(data))
    data[-1] = protocol.END_MARK if kind is protocol.ANCHOR_FRAME0 else protocol.checksum(data)
    return bytes(data)


def _fill_slots(kind: Kind, data: bytearray, ranges: Ranges) -> None:
    if len(ranges) and ranges.anchor.max() >= SLOTS:
        raise UwbPoseError(
            f"{kind.name} holds anchors 0 to {SLOTS - 1} only, not {ranges.anchor.max()}; "
            "use Node_Frame3"
        )
    if kind is protocol.TAG_FRAME0:
        for anchor, value in zip(ranges.anchor.tolist(), _millimetres(ranges), strict=True):
            at = protocol.TAG_FRAME_SLOTS + 3 * anchor
            data[at : at + 3] = value
        return
    tags = np.unique(ranges.tag)
    _check_size(kind, len(tags), len(TAG_BLOCKS), "tags")
    slots = np.zeros((len(tags), SLOTS), "<u2")
    slots[tags.searchsorted(ranges.tag), ranges.anchor] = _whole(ranges.range * 100, 0, 0xFFFF)
    for at, tag, row in zip(TAG_BLOCKS, tags.tolist(), slots, strict=False):
        start = (_id(kind, tag) + bytes([TAG])).ljust(protocol.BLOCK_SLOTS, b"\0")
        data[at : at + TAG_BLOCKS.step] = start + row.tobytes()


def _tag_blocks(ranges: Ranges) -> list[bytes]:
    kind = protocol.NODE_FRAME4
    entries: dict[int, list[bytes]] = {}
    rows = zip(ranges.tag.tolist(), ranges.anchor.tolist(), _millimetres(ranges), strict=True)
    for tag, anchor, value in rows:
        entries.setdefault(tag, []).append(_id(kind, anchor) + value)
    _check_size(kind, max(map(len, entries.values()), default=0), _MAX_COUNT, "anchors")
    supply = 5 * 20  # V, in twentieths
    return [
        _id(kind, tag) + bytes([0, 0, supply, len(own)]) + b"".join(own)
        for tag, own in entries.items()
    ]


def _peers(frame: Frame, ranges: Ranges) -> list[bytes]:
    peers, role = (ranges.tag, TAG) if frame.role == ANCHOR else (ranges.anchor, ANCHOR)
    kind, roles = frame.kind, frame.peer_roles or bytes([role]) * len(ranges)
    first_path = _levels(ranges.first_path_db, _FIRST_PATH_DB, len(ranges))
    received = _levels(ranges.received_db, _RECEIVED_DB, len(ranges))
    rows = zip(roles, peers.tolist(), _millimetres(ranges), first_path, received, strict=True)
    return [
        (bytes([role]) + _id(kind, peer) + value + bytes(levels)).ljust(kind.block, b"\0")
        for role, peer, value, *levels in rows
    ]


def _levels(decibels: Floats | None, default: float, count: int) -> list[int]:
    known = np.full(count, default) if decibels is None else np.nan_to_num(decibels, nan=default)
    return _whole(-2 * known, 0, 0xFF)


def _millimetres(ranges: Ranges) -> list[bytes]:
    values = _whole(ranges.range * 1000, -(1 << 23), (1 << 23) - 1)
    return [value.to_bytes(3, "little", signed=True) for value in values]


def _whole(values: Floats, least: int, most: int) -> list[int]:
    return [round(min(max(value, least), most)) for value in values.tolist()]


def _id(kind: Kind, device: int) -> bytes:
    if device >= 256**kind.id_size:
        raise UwbPoseError(f"{kind.name} cannot hold the id {device}; use Node_Frame5")
    return device.to_bytes(kind.id_size, "little")


def _check_size(kind: Kind, size: int, most: int, unit: str) -> None:
    if size > most:
        raise UwbPoseError(f"{kind.name} holds {most} {unit}, not {size}; use fewer devices")
