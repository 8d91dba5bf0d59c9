"""Why a port does not open. Nothing here opens one: lidars use the same USB bridges."""

from __future__ import annotations

import errno
import grp
import os
from contextlib import suppress
from pathlib import Path

from serial.tools.list_ports import comports

from uwb_pose.errors import Problem
from uwb_pose.radios.holders import holders

BUSY = (errno.EBUSY, errno.EAGAIN)
_CP210X = (0x10C4, 0xEA60)
_BRIDGES = {_CP210X: "CP210x", (0x1A86, 0x55D3): "CH343", (0x1A86, 0x55D4): "CH9102"}
_PATTERNS = ("ttyUSB*", "ttyACM*", "ttyCH343USB*")
_USB_DEVICES = Path("/sys/bus/usb/devices")


def explain(name: str, baud: int, code: int) -> Problem:
    """Explain an error number."""
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        fix = f"{missing_port_fix() or 'plug the device in'}; {candidates()}"
        return Problem("no_port", f"there is no port {name}", fix)
    if code in (errno.EACCES, errno.EPERM):
        fix = f"run `sudo usermod -aG {_group(name)} $USER`, then log in again"
        return Problem("no_permission", f"no permission to open {name}", fix)
    if code in BUSY:
        return in_use(name, holders(name))
    if code == errno.ENOTTY:
        return Problem("not_a_port", f"{name} is not a serial port", candidates())
    cause = f"cannot open {name} at {baud} baud: {os.strerror(code)}"
    return Problem("port_error", cause, "check the baud rate, or plug the device in again")


def in_use(name: str, programs: list[str]) -> Problem:
    cause = f"{name} is in use by {', '.join(programs) or 'another program'}"
    return Problem("port_in_use", cause, "stop it: a port can feed only one reader")


def candidates(folder: Path = Path("/dev")) -> str:
    """List the USB serial ports, from their names and the kernel's records."""
    ports = sorted(str(path) for pattern in _PATTERNS for path in folder.glob(pattern))
    if not ports:
        return "no USB serial port is present (some cables carry power only)"
    bridges = {port.device: _BRIDGES.get((port.vid or 0, port.pid or 0)) for port in comports()}
    named = [f"{port} ({bridges[port]})" if bridges.get(port) else port for port in ports]
    return f"the USB serial ports are {', '.join(named)}"


def missing_port_fix() -> str | None:
    """Say what to do if a CP210x is on the bus with no port.

    Some braille displays have that bridge, so brltty's udev rules start it for every one, and it
    then detaches the kernel's driver.
    """
    for device in _USB_DEVICES.glob("*"):
        with suppress(OSError, ValueError):
            ids = tuple(int((device / name).read_text(), 16) for name in ("idVendor", "idProduct"))
            if ids == _CP210X and not any(device.glob(f"{device.name}:*/ttyUSB*")):
                return (
                    "a CP210x is plugged in but has no port, as when brltty takes it for a braille "
                    "display: if `sudo dmesg | grep brltty` shows that and nobody needs braille "
                    "here, run `sudo apt remove brltty` and plug the device in again"
                )
    return None


def _group(name: str) -> str:
    """Return the group that owns the port: `dialout` on Debian and Ubuntu, `uucp` on Arch."""
    with suppress(OSError, KeyError):
        group = grp.getgrgid(Path(name).stat().st_gid).gr_name
        if group not in ("root", "tty"):
            return group
    return "dialout"
