"""What the bits of a device's error frame mean."""

from uwb_pose.errors import Problem
from uwb_pose.radios.linktrack.protocol import ANCHOR, TAG, Frame

_MEANINGS = (
    ("a duplicate id", "give each device of one role its own id in NAssistant"),
    ("bad settings", "write its settings again in NAssistant"),
    ("bad anchor coordinates", "this harms only the device's own positions, not its ranges"),
    ("a restart", "check its power supply if nobody restarted it"),
    ("a hard fault", "switch it off and on, and update every device's firmware if that recurs"),
    ("a radio transmit failure", "check its power supply, and switch it off and on"),
    ("a position of zero", "this harms only the device's own positions, not its ranges"),
    ("user data that is too long", "stop whatever writes to its port"),
)


def sender(frame: Frame) -> str:
    """Name the device that sent a frame."""
    return f"{({ANCHOR: 'anchor', TAG: 'tag'}).get(frame.role, 'device')} {frame.device}"


def device_errors(frame: Frame) -> list[Problem]:
    """Return one problem for each bit that is set."""
    return [
        Problem("device_error" if bit else "duplicate_id", f"{sender(frame)} reports {what}", fix)
        for bit, (what, fix) in enumerate(_MEANINGS)
        if frame.errors >> bit & 1
    ]
