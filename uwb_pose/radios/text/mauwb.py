"""Makerfabs MaUWB, and their DW3000 sketch: centimetres in slots, and a mask of the valid ones.

AT+RANGE=tid:0,mask:07,seq:205,range:(354,636,1157,0,0,0,0,0),ancid:(0,1,5,-1,-1,-1,-1,-1)
T0,mask:F,seq:21,beacon:15,range:(454,524,572,486),ancid:(0,1,2,3)
"""

import re

from uwb_pose.radios.radio import Reading, TextRadio

_SLOTS = 8
_WHOLE = r"\((-?\d{1,6}(?:,-?\d{1,6})*)\)"
_LINE = re.compile(
    r"(?:AT\+RANGE=tid:|T)(\d{1,5}),mask:([0-9A-Fa-f]{1,2}),seq:-?\d+(?:,(?:beacon|fail):\d+)?"
    rf",range:{_WHOLE}(?:,rssi:\(([-\d.,]+)\))?(?:,ancid:{_WHOLE})?"
)


def _parse(line: str) -> Reading:
    match = _LINE.fullmatch(line)
    if not match or not (match[4] or match[5]):  # every firmware sends one of the two
        raise ValueError
    centimetres = list(map(int, match[3].split(",")))
    levels = map(float, match[4].split(",")) if match[4] else [0.0] * len(centimetres)
    anchors = map(int, match[5].split(",")) if match[5] else range(len(centimetres))
    slots = [
        (anchor, distance, level)
        for slot, (anchor, distance, level) in enumerate(
            zip(anchors, centimetres, levels, strict=True)
        )
        if int(match[2], 16) >> slot & 1 and distance and anchor >= 0
    ]
    metres = {anchor: distance / 100 for anchor, distance, _ in slots}
    if len(metres) < len(slots):
        raise ValueError
    return Reading(metres, int(match[1]), received_db={a: db for a, _, db in slots if db < 0})


def _encode(reading: Reading, cycle: int) -> str:
    anchors = sorted(sorted(reading.metres, key=reading.metres.__getitem__)[:_SLOTS])
    spare = _SLOTS - len(anchors)
    ranges = ",".join([f"{100 * reading.metres[a]:.0f}" for a in anchors] + ["0"] * spare)
    levels = ",".join([f"{reading.received_db[a]:.2f}" for a in anchors] + ["0.00"] * spare)
    return (
        f"AT+RANGE=tid:{reading.tag},mask:{(1 << len(anchors)) - 1:02X},seq:{cycle % 256},"
        f"range:({ranges}),rssi:({levels}),ancid:({','.join(map(str, anchors + [-1] * spare))})\r\n"
    )


RADIO = TextRadio(
    name="mauwb",
    rate=10.0,
    bauds=(115200, 250000),
    advice="a MaUWB's range filter is on as delivered, and delays the ranges: make the last field "
    "of `AT+SETCFG` 0, in the sketch of every device, as that sets it again at each boot",
    opening=r"AT\+RANGE=|T\d+,mask:|,range:\(",
    parse=_parse,
    encode=_encode,
    names_tag=True,
)
