"""Qorvo DWM3001CDK with the CLI firmware. SDK 1.1 spreads a record over lines; 1.0 prints JSON.

SESSION_INFO_NTF: {session_handle=1, sequence_number=351, block_index=351, n_measurements=2
 [mac_address=0x0001, status="SUCCESS", distance[cm]=146, RSSI[dBm]=-66.5];
 [mac_address=0x0002, status="RX_TIMEOUT"]}
{"Block":1, "results":[{"Addr":"0xdc4c","Status":"Ok","D_cm":42},{"Addr":"0xdc4d","Status":"Err"}]}
"""

import re

from uwb_pose.radios.radio import Reading, TextRadio

# Each item gives an address, a status, centimetres and a level. The spaces are gone by then.
_ADDRESS, _CM, _NUMBER = "0x([0-9a-fA-F]{4})", r"(-?\d{1,6})", r"-?\d+(?:\.\d+)?"
_ANGLES, _MORE = rf"(?:,[a-z_]+={_NUMBER})*", rf'(?:,"[\w%]+":"?{_NUMBER}"?)*'
_ITEM = (
    rf'\[mac_address={_ADDRESS},status="(\w+)"'
    rf"(?:,distance\[cm\]={_CM})?{_ANGLES}(?:,RSSI\[dBm\]=({_NUMBER}))?\];?"
)
_JSON_ITEM = rf'\{{"Addr":"{_ADDRESS}","Status":"(\w+)"(?:,"D_cm":{_CM}{_MORE})?()\}},?'
_RECORD = re.compile(
    rf"SESSION_INFO_NTF:\{{(?:\w+=\d+,)+n_measurements=(\d\d?)(?:{_ITEM})*\}}"
    rf'|\{{"Block":\d+,"results":\[(?:{_JSON_ITEM})*\]{_MORE}\}}'
)


def _parse(record: str) -> Reading:
    record = "".join(record.split())
    whole = _RECORD.fullmatch(record)
    items = re.findall(_JSON_ITEM if record.startswith("{") else _ITEM, record)
    count = len({anchor for anchor, *_ in items})
    if not whole or not count == len(items) == int(whole[1] or count):
        raise ValueError
    good = [(int(a, 16), cm, db) for a, status, cm, db in items if status in ("SUCCESS", "Ok")]
    levels = {anchor: float(db) for anchor, _, db in good if db}
    return Reading({anchor: int(cm) / 100 for anchor, cm, _ in good}, received_db=levels)


def _encode(reading: Reading, cycle: int) -> str:
    items = [
        f'\r\n [mac_address=0x{anchor:04x}, status="SUCCESS", distance[cm]={100 * metres:.0f}, '
        f"RSSI[dBm]={reading.received_db[anchor]:.1f}]"
        for anchor, metres in reading.metres.items()
    ]
    return (
        f"SESSION_INFO_NTF: {{session_handle=1, sequence_number={cycle}, block_index={cycle}, "
        f"n_measurements={len(items)}{';'.join(items)}}}\r\n"
    )


RADIO = TextRadio(
    name="dwm3001",
    rate=5.0,
    advice="a DWM3001 ranges only to the anchors in its `INITF -MULTI -PADDR=[1,2,3,4]`, and to "
    "the first alone without the brackets. `SAVE` keeps the set-up when the power is off",
    opening=r'SESSION_INFO_NTF|\{"Block"|\[mac_address|\{"Addr"',
    parse=_parse,
    encode=_encode,
    unfinished=r"SESSION_INFO_NTF[^}]*$",
    continuation=r"\[mac_address",
)
