"""Outputs that never cost the user a file."""

import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from uwb_pose.errors import UwbPoseError

_FIGURE_SUFFIXES = ("", ".png", ".svg", ".pdf", ".jpg", ".jpeg")
_STANDARD_STREAMS = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}


def check_output(path: Path | None, inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse, before any work is done, an output that is an input or cannot be written."""
    if path is None or _descriptor(path) is not None:
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise UwbPoseError(f"the output {path} is a folder; name a file")
    if target.exists():
        for source in map(Path, filter(None, inputs)):
            # A bag is a folder, and any file in it is part of it.
            folder = source.parent if source.name == "metadata.yaml" else source
            if source.exists() and (target.samefile(source) or target.parent.samefile(folder)):
                raise UwbPoseError(f"the output {path} is also an input; choose another name")
        if not os.access(target, os.W_OK):
            raise UwbPoseError(f"the output {path} is read-only; choose another name")
    if _is_special(path):
        return
    if not target.parent.is_dir():
        raise UwbPoseError(f"cannot write {path}: there is no folder {target.parent}; create it")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise UwbPoseError(f"cannot write {path}: {target.parent} is read-only; choose another")


def check_figure(path: Path | None, inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse, before any work is done, a figure that could not be saved."""
    if path is not None and path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise UwbPoseError(f"cannot draw {path}; end its name in .png, .svg, .pdf or .jpg")
    check_output(path, inputs)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a text stream that takes the place of `path` only if the block ends without an error.

    Bytes go to its `buffer`. A symbolic link keeps pointing at the new content. Pipes, devices
    and standard output cannot be replaced, so they are written directly.
    """
    check_output(path)
    if _is_special(path):
        with _append(path) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("x", encoding="utf-8") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_records(path: Path, header: str, records: Iterable[str], *, live: bool) -> int:
    """Write a header and then each record, and return how many there were.

    With no record, nothing is written. A live source cannot be read again, so its first record
    replaces the file and each later one is appended whole: a kill leaves a readable file.
    """
    check_output(path)
    records = iter(records)
    first = next(records, None)
    if first is None:
        return 0
    count = 0
    if live and not _is_special(path):
        with replacing(path) as stream:
            stream.write(header + first)
        count = 1
    else:
        records = itertools.chain([header + first], records)
    with _append(path) if live else replacing(path) as stream:
        for record in records:
            stream.write(record)
            count += 1
            if live:
                stream.flush()
    return count


def _descriptor(path: Path) -> int | None:
    if str(path.parent) in ("/dev/fd", "/proc/self/fd") and path.name.isdecimal():
        return int(path.name)
    return _STANDARD_STREAMS.get(str(path))


def _is_special(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def _append(path: Path) -> TextIO:
    # Opened by name, a redirected standard output would get a file position of its own.
    descriptor = _descriptor(path)
    if descriptor is not None:
        return os.fdopen(os.dup(descriptor), "w", encoding="utf-8")
    return path.open("a", encoding="utf-8")
