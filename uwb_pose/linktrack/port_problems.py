"""Why a port does not open. Nothing here opens one: lidars use the same USB bridges."""

from __future__ import annotations

import errno
import grp
import os
from contextlib import suppress
from pathlib import Path

from serial.tools.list_ports import comports

from uwb_pose.errors import Problem

_BRIDGES = {(0x10C4, 0xEA60): "CP210x", (0x1A86, 0x55D4): "CH343"}
_PATTERNS = ("ttyUSB*", "ttyACM*", "ttyCH343USB*")


def explain(name: str, baud: int, code: int) -> Problem:
    """Explain an error number."""
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        return Problem("no_port", f"there is no port {name}", f"plug the device in; {candidates()}")
    if code in (errno.EACCES, errno.EPERM):
        cure = f"run `sudo usermod -aG {_group(name)} $USER`, then log in again"
        return Problem("no_permission", f"no permission to open {name}", cure)
    if code in (errno.EBUSY, errno.EAGAIN):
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


def holders(name: str) -> list[str]:
    """Name the other processes that have the port open, as far as this user may see them."""
    device = os.path.realpath(name)
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        files = _open_files(process)
        # Whoever holds the far end of a pseudo-terminal is the device, not a reader.
        plays_it = device.startswith("/dev/pts/") and any(f.endswith("/ptmx") for f in files)
        if device in files and not plays_it and int(process.name) != os.getpid():
            with suppress(OSError):
                program = (process / "comm").read_text(errors="replace").strip()
                found.append(f"{program} (process {process.name})")
    return found


def _open_files(process: Path) -> set[str]:
    files = set()
    with suppress(OSError):
        for fd in (process / "fd").iterdir():
            with suppress(OSError):
                files.add(str(fd.readlink()))
    return files


def _group(name: str) -> str:
    """Return the group that owns the port: `dialout` on Debian and Ubuntu, `uucp` on Arch."""
    with suppress(OSError, KeyError):
        group = grp.getgrgid(Path(name).stat().st_gid).gr_name
        if group not in ("root", "tty"):
            return group
    return "dialout"
