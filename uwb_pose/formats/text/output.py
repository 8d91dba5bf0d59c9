"""Outputs that never cost the user a file."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Generic, TextIO, TypeVar

from uwb_pose.errors import UwbPoseError

_FIGURE_SUFFIXES = ("", ".png", ".svg", ".pdf", ".jpg", ".jpeg")
_STANDARD_STREAMS = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}
_Item = TypeVar("_Item")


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


class RecordFile(ExitStack, Generic[_Item]):
    """A header, and then the text that `record` makes of each item. With none, nothing is written.

    A live source cannot be read again, so its first record replaces the file and each later one is
    appended whole: a kill leaves a readable file.
    """

    def __init__(
        self, path: Path, header: str, record: Callable[[_Item], str], *, live: bool
    ) -> None:
        super().__init__()
        check_output(path)
        self._path, self._header, self._record, self._live = path, header, record, live
        self._count = 0

    def write(self, item: _Item) -> None:
        path, text = self._path, self._record(item)
        if not self._count:
            text = self._header + text
            if self._live and not _is_special(path):
                with replacing(path) as stream:
                    stream.write(text)
                text = ""
            self._stream = self.enter_context(_append(path) if self._live else replacing(path))
        self._stream.write(text)
        self._count += 1
        if self._live:
            self._stream.flush()

    def write_all(self, items: Iterable[_Item]) -> int:
        """Write the items, close the file, and return how many there were."""
        with self:
            for item in items:
                self.write(item)
        return self._count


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
