"""The arduino-dw1000 library's example sketch, as on the Makerfabs ESP32 UWB: a line a range.

from: 1A	 Range: 1.73 m	 RX power: -64.77 dBm
"""

import re

from uwb_pose.radios.radio import Reading, TextRadio

_LINE = re.compile(
    r"from:\s*([0-9a-f]{1,4})[\s,;]+range:\s*(-?\d{1,7}\.\d\d+)\s*m"
    r"(?:[\s,;]+rx power:\s*(-\d{1,3}\.\d+|-?inf|nan|ovf)\s*dbm)?",
    re.IGNORECASE,
)


def _parse(line: str) -> Reading:
    if not (match := _LINE.fullmatch(line)):
        raise ValueError
    anchor = int(match[1], 16)
    level = {anchor: float(match[3])} if "." in (match[3] or "") else {}
    return Reading({anchor: float(match[2])}, received_db=level)


def _encode(reading: Reading, _: int) -> str:
    levels = reading.received_db
    return "".join(
        f"from: {anchor:X}\t Range: {metres:.2f} m\t RX power: {levels[anchor]:.2f} dBm\r\n"
        for anchor, metres in reading.metres.items()
    )


RADIO = TextRadio(
    name="dw1000",
    rate=6.0,  # a cycle takes 80 ms, and 21 ms for each of four anchors
    offset=(0.65, 0.15),
    advice="as delivered, a DW1000's ranges read about 0.7 m long, and each anchor differs: "
    "run `uwb-pose survey` or `uwb-pose calibrate`. Leave `useRangeFilter` off in its sketch, as "
    "that delays the ranges",
    opening=r"(?i)from:|range:\s*-?\d+\.",
    parse=_parse,
    encode=_encode,
)
