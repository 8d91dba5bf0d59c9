"""Text files in any encoding and with any line end, gzipped or not."""

import codecs
import gzip
import io
import logging
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from uwb_pose.errors import UwbPoseError

MAX_LINE_LENGTH = 1 << 20
NumberedRows = Iterator[tuple[int, list[str]]]  # each line's number, and its cells

_log = logging.getLogger(__name__)
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_TYPOGRAPHY = str.maketrans(
    "\u2212\u2010\u2013\u2014\u2018\u2019\u201c\u201d", "----''\"\"", "\ufeff\u200b\u200e\u200f"
)


class TextFile(ExitStack):
    """A file, opened once so that a pipe works too.

    Bytes that are not UTF-8 stay in its lines as surrogates; see `tidy`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        try:
            self.path, self.stream = path, self.enter_context(path.open("rb"))
        except OSError as error:
            raise UwbPoseError(f"cannot read {path}: {error.strerror}; check the path") from None
        self._size = os.fstat(self.stream.fileno()).st_size if self.stream.seekable() else 0
        self.noisy = False  # whether it is known to be text, though with zero bytes in it

    def fraction_read(self) -> float:
        """Return the progress from 0 to 1, which stays 0 for a pipe."""
        return min(self.stream.tell() / self._size, 1.0) if self._size else 0.0

    def lines(self) -> Iterator[str]:
        """Yield each line without its end."""
        try:
            readline = partial(self.enter_context(self._decode()).readline, MAX_LINE_LENGTH + 1)
            for number, line in enumerate(iter(readline, ""), 1):
                line = line.rstrip("\n")
                if len(line) > MAX_LINE_LENGTH:
                    raise UwbPoseError(
                        f"{self.path} line {number}: longer than the limit of "
                        f"{MAX_LINE_LENGTH:,} characters; check that this is the right file"
                    )
                yield line
        except EOFError:
            _log.warning("%s: the compressed file is cut short; using what is there", self.path)
        except (gzip.BadGzipFile, zlib.error) as error:
            raise UwbPoseError(f"{self.path}: damaged gzip ({error}); copy it again") from None

    def _decode(self) -> io.TextIOWrapper:
        data: Any = self.stream
        if data.peek(2).startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=data)
        start = data.peek(256)[:256]
        encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        if encoding is None and not self.noisy and b"\0" in start.rstrip(b"\0"):
            encoding = self._unmarked_utf16(start)
        if encoding:
            return io.TextIOWrapper(data, encoding, "replace")
        return io.TextIOWrapper(data, "utf-8-sig", "surrogateescape")

    def _unmarked_utf16(self, start: bytes) -> str:
        for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high.count(0) > 0.7 * len(high):
                return encoding
        raise UwbPoseError(
            f"{self.path}: holds binary data, not text; "
            "save a table as .csv or .xlsx, and name a raw serial capture .bin"
        )


def tidy(text: str) -> str:
    """Turn typographic signs, full-width forms and no-break spaces into the plain ones.

    Keys and numbers are ASCII in every legacy code page, so reading the rest as Western is safe.
    """
    if text.isascii():
        return text
    text = _UNDECODED.sub(lambda byte: original_bytes(byte[0]).decode("cp1252", "replace"), text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def original_bytes(text: str) -> bytes:
    """Return the bytes that a piece of a line was read from."""
    return text.encode("utf-8", "surrogateescape")


def quoted(text: str, longest: int = 60) -> str:
    """Return a user's text, fit to stand in a one-line message."""
    text = tidy(text).strip()
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")
