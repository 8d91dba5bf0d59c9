"""Decawave TREK1000 and its clones. All is hexadecimal but the last pair.

mc 07 000004c7 000008e9 000008a3 00000000 2cf8 18 00af8ad0 t0:0

That is a mask of the valid slots, millimetres to anchor 0 and on, two counters, the device's
milliseconds, and its role with the tag's id and an anchor's.
"""

import re

from uwb_pose.radios.radio import Reading, TextRadio

_H = "[0-9a-f]"
_LINE = re.compile(
    rf"m([cra]) ({_H}{{2}})((?: {_H}{{8}}){{4,8}}) {_H}{{4}} {_H}{{2}} ({_H}{{8}}|0)"
    rf" [tal](\d{{1,5}}):\d+(?: {_H}+)*"
)
_NEGATIVE = 1 << 31  # clones write -1 for no range


def _parse(line: str) -> Reading | None:
    if not (match := _LINE.fullmatch(" ".join(line.lower().split()))):
        raise ValueError
    if match[1] != "c":
        return None  # `mr` repeats a cycle with no bias correction, and `ma` is between anchors
    metres = {
        anchor: value / 1000
        for anchor, word in enumerate(match[3].split())
        if int(match[2], 16) >> anchor & 1 and 0 < (value := int(word, 16)) < _NEGATIVE
    }
    return Reading(metres, int(match[5]), int(match[4], 16))


def _encode(reading: Reading, cycle: int) -> str:
    slots = range(4 if max(reading.places) < 4 else 8)
    millimetres = [max(round(1000 * reading.metres.get(anchor, 0)), 0) for anchor in slots]
    mask = sum(1 << anchor for anchor in slots if millimetres[anchor])
    front = f"{mask:02x} {' '.join(f'{value:08x}' for value in millimetres)}"
    front += f" {cycle % 65536:04x} {cycle % 256:02x}"
    end = f"t{reading.tag}:0\r\n"
    return f"mc {front} {reading.milliseconds:08x} {end}mr {front} 40514051 {end}"


RADIO = TextRadio(
    name="trek1000",
    rate=10.0,  # at 6.8 Mbit/s
    advice="a TREK1000 gives 10 cycles a second at 6.8 Mbit/s, and under 4 at 110 kbit/s. Some "
    "clones have a switch for a Kalman filter: turn it off, as it delays the ranges",
    opening=r"(?i)m[cra]\s+[0-9a-f]{2}\s|\s[tal]\d+:\d+\s*$",
    parse=_parse,
    encode=_encode,
    names_tag=True,
)
