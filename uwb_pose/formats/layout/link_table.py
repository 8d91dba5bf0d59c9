"""A linear calibration as a spreadsheet has it, with a row for each link."""

from __future__ import annotations

from pathlib import Path

from uwb_pose.formats.layout.file import MAX_LINKS
from uwb_pose.formats.text.headings import METRES, Heading, TableKind
from uwb_pose.formats.text.table_file import open_table
from uwb_pose.formats.text.yaml_entry import Entry

_HEADINGS = (
    Heading("tag", "tag(id)?"),
    Heading("anchor", "anchor(id)?"),
    Heading("offset", "offset", METRES),
    Heading("slope", "slope"),
    Heading("sigma", "sigma", METRES),
)
_LINK_TABLE = TableKind(
    _HEADINGS,
    lambda names: len(names) == len(_HEADINGS),
    "a calibration table has the header tag,anchor,offset,slope,sigma",
)


def read_link_table(path: Path) -> Entry:
    """Return what `links` in YAML would give, so that one set of checks serves both."""
    with open_table(path, _LINK_TABLE) as table:
        links = Entry(path, table.line, "links", "list")
        for row in table:
            if len(links.children) == MAX_LINKS:
                raise table.error(f"past the limit of {MAX_LINKS:,} links; list fewer")
            link = Entry(path, table.line, "", "mapping")
            try:
                table.check_width(row)
                for name, column in table.columns.items():
                    value = row[column.index]
                    if name not in ("tag", "anchor"):
                        value = str(table.number(value) / (column.per_unit or 1))
                    link.children += [
                        Entry(path, table.line, name, "value", text) for text in (name, value)
                    ]
            except ValueError as fault:
                raise table.error(f"{fault}; give each link all five values") from None
            links.children.append(link)
    return links
