"""Qorvo DWM1001 and MDEK1001: a tag's shell, after the command `lec` or `les`.

DIST,2,AN0,1A00,0.00,0.00,2.00,3.44,AN1,9280,7.95,0.00,2.00,5.68,POS,2.95,1.37,0.20,52
1A00[0.00,0.00,2.00]=3.44 9280[7.95,0.00,2.00]=5.68 le_us=3082 est[2.95,1.37,0.20,52]
"""

import re
from collections.abc import Mapping, Sequence

from uwb_pose.radios.radio import Reading, TextRadio

PROMPT = "dwm>"
_SLOWEST = 12.0  # s; a parked tag sends a line in 10
_ENTER = 0.25  # s; two within a second open the shell, and a sleeping tag needs three
_ID, _N = "([0-9A-F]{4})", r"(-?\d{1,7}\.\d\d+)"
_LEC, _LES = rf",AN\d,{_ID},{_N},{_N},{_N},{_N}", rf"{_ID}\[{_N},{_N},{_N}\]={_N}(?:\s+|$)"
_OWN = r"(-?[\d.]+|-?NAN)(,(-?[\d.]+|-?NAN)){3}"  # the kit's position, which is not used
_LINE = re.compile(rf"DIST,(\d)({_LEC})*(,POS,{_OWN})?|({_LES})+(LE_US=\d+\s*)?(EST\[{_OWN}\])?")


def _parse(line: str) -> Reading:
    line = line.upper()
    whole = _LINE.fullmatch(line)
    items = re.findall(_LEC if line.startswith("DIST") else _LES, line)
    numbers = {int(anchor, 16): list(map(float, rest)) for anchor, *rest in items}
    if not whole or not len(numbers) == len(items) == int(whole[1] or len(items)):
        raise ValueError
    places = {anchor: four[:3] for anchor, four in numbers.items()}
    return Reading({anchor: four[3] for anchor, four in numbers.items()}, places=places)


def _encode(reading: Reading, _: int) -> str:
    items = (
        f",AN{slot},{anchor:04X}" + "".join(f",{n:.2f}" for n in (*reading.places[anchor], metres))
        for slot, (anchor, metres) in enumerate(reading.metres.items())
    )
    return f"DIST,{len(reading.metres)}{''.join(items)}\r\n"


def _start(said: bytes) -> tuple[bytes, float]:
    """`lec` toggles. If it stops a stream that was only slow, the next one starts it again."""
    return (b"lec\r", _SLOWEST) if PROMPT.encode() in said else (b"\r", _ENTER)


def layout_text(places: Mapping[int, Sequence[float]], tag: int = 0) -> str:
    """Return the anchors that a kit reports as one line of YAML."""
    items = ", ".join(f"0x{anchor:04X}: {list(at)}" for anchor, at in sorted(places.items())[:30])
    return f"{{anchors: {{{items}}}, tags: {{{tag}: [0, 0, 0]}}}}"


RADIO = TextRadio(
    name="dwm1001",
    rate=10.0,
    nearest=4,
    advice="a parked DWM1001 may slow to one line in 10 s, which stops the poses: turn its "
    "stationary detection off, or type `aurs 1 1` in its shell",
    start=_start,
    # The last three find what is left of a line that has lost its start.
    opening=r"(?i)DIST,\d|[0-9A-F]{4}\[-?\d+\.|\bAN\d,|\]=\d+\.\d|le_us=",
    parse=_parse,
    encode=_encode,
)
