"""Which other processes have a port open. Nothing here opens one."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PTS_MAJOR = 136  # Linux's device number for pseudo-terminals


def holders(name: str) -> list[str]:
    """Name them, as far as this user may see them: root sees all, and others their own."""
    try:
        port = Path(name).stat()
    except OSError:
        return []
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it is another user's, or has just ended
            if int(process.name) != os.getpid() and _reads(process, port):
                program = (process / "comm").read_text(errors="replace").strip()
                found.append(f"{program} (process {process.name})")
    return found


def _reads(process: Path, port: os.stat_result) -> bool:
    holds = plays = False
    pseudo = os.major(port.st_rdev) == _PTS_MAJOR
    for fd, target, device in _open_devices(process):
        # By number, since a container has its own names, and its own pseudo-terminals.
        holds |= device.st_rdev == port.st_rdev and (not pseudo or device.st_dev == port.st_dev)
        # Whoever holds the far end of a pseudo-terminal is the device, not a reader.
        if pseudo and target.endswith("/ptmx"):
            index = re.search(r"tty-index:\s*(\d+)", (process / "fdinfo" / fd).read_text())
            plays |= index is None or int(index[1]) == os.minor(port.st_rdev)
    return holds and not plays


def _open_devices(process: Path) -> Iterator[tuple[str, str, os.stat_result]]:
    """Yield each descriptor into /dev. A look at other files could hang on a network drive."""
    with os.scandir(process / "fd") as entries:
        for entry in entries:
            with suppress(OSError):
                if (target := os.readlink(entry.path)).startswith("/dev/"):  # noqa: PTH115
                    yield entry.name, target, entry.stat()
