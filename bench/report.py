"""Tables for the terminal. They are valid Markdown, so the docs can show them as they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of_figures(cls, title: str, label: str, rows: dict[str, dict[str, float]]) -> Table:
        """Give each named row a line, and each of its figures a column."""
        cells = [
            [name, *(str(v) if isinstance(v, int) else f"{v:.2f}" for v in row.values())]
            for name, row in rows.items()
        ]
        return cls(title, [label, *next(iter(rows.values()), ())], cells)

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [
            "| " + " | ".join(map(str.ljust, row, widths)) + " |"
            for row in (self.header, ["-" * width for width in widths], *self.rows)
        ]
        return "\n".join([self.title, "", *lines])


def progress(items: Sequence[_Item], label: str) -> Iterable[_Item]:
    """Show a progress bar, on a terminal only."""
    return tqdm(items, desc=label, leave=False, disable=None)
