"""A layout as a survey spreadsheet has it: a row for each device, and one for each setting."""

from __future__ import annotations

from pathlib import Path

from uwb_pose.formats.text.headings import METRES, Heading, TableKind, words
from uwb_pose.formats.text.ids import kind_named_by
from uwb_pose.formats.text.lines import quoted
from uwb_pose.formats.text.table import Table, filled_width, is_number
from uwb_pose.formats.text.table_file import open_table
from uwb_pose.formats.text.yaml_entry import FLAGS, Entry

_LAYOUT_TABLE = TableKind(
    (
        Heading("kind", "kind|role|type"),
        Heading("is_anchor", "isanchor"),
        Heading("id", "(device)?id"),
        Heading(r"\1", "([xyz])", METRES),
    ),
    lambda names: all(name in names for name in ("id", "x", "y")),
    "a layout table has the header kind,id,x,y,z, or id,isAnchor,x,y,z",
)


def read_layout_table(path: Path, most_rows: int) -> Entry:
    """Return what the same layout in YAML would give, so that one set of checks serves both."""
    groups: dict[str, Entry] = {}
    with open_table(path, _LAYOUT_TABLE) as table:
        _check_heights_are_named(table)
        root = Entry(path, table.line, "", "mapping")
        for count, row in enumerate(table):
            if count > most_rows:
                raise table.error(f"past the limit of {most_rows:,} rows; list fewer devices")
            padded = row + [""] * len(table.header)
            kind, value = _kind_and_value(table, padded)
            if kind not in ("anchor", "tag"):
                key = Entry(path, table.line, "", "value", kind)
                root.children += [key, Entry(path, table.line, kind, "value", value)]
                continue
            name = f"{kind}s"
            if name not in groups:
                groups[name] = Entry(path, table.line, name, "mapping")
                root.children += [Entry(path, table.line, "", "value", name), groups[name]]
            device = Entry(path, table.line, name, "value", value)
            position = Entry(path, table.line, f"{name}: {value.strip()[:40]}", "list")
            for number in _position(table, row):
                position.children.append(Entry(path, table.line, position.name, "value", number))
            groups[name].children += [device, position]
    return root


def _kind_and_value(table: Table, row: list[str]) -> tuple[str, str]:
    """Return "anchor" or "tag" and the device's id, or a setting's key and its value."""
    cells = {name: row[column.index].strip() for name, column in table.columns.items()}
    if "kind" in cells:
        kind = "_".join(words(cells["kind"]))
        if kind not in ("anchor", "tag") and (cells["x"] or cells["y"]):
            raise table.error(
                f"{quoted(kind)} has an x or a y; "
                "a device's kind is anchor or tag, and a setting has one value"
            )
        return kind, cells["id"]
    filled = [cell for cell in row if cell.strip()]
    if len(filled) == 2 and len(key := words(filled[0])) > 1:  # as base_height,0.1
        return "_".join(key), filled[1]
    if "is_anchor" in cells:
        flag = cells["is_anchor"].lower()
        if (flag := f"{table.number(flag):g}" if is_number(flag) else flag) not in FLAGS:
            raise table.error(f"isAnchor is {quoted(flag)}; write 1 for an anchor, and 0 for a tag")
        return "anchor" if FLAGS[flag] else "tag", cells["id"]
    if named := kind_named_by(cells["id"]):
        return named, cells["id"]
    raise table.error(
        f"nothing says whether {quoted(cells['id'])} is an anchor or a tag; "
        "add a column kind or isAnchor, or write ids as A0 and T1"
    )


def _check_heights_are_named(table: Table) -> None:
    """Refuse to let z default to 0 while a column of another name may hold it."""
    known = {column.index for column in table.columns.values()}
    for row in table.sample if "z" not in table.columns else ():
        for index, (name, cell) in enumerate(zip(table.header, row, strict=False)):
            if index not in known and is_number(cell):
                raise table.error(
                    f"the column {quoted(name)} holds numbers, and there is no z; "
                    "name the heights z, or add an empty z column"
                )


def _position(table: Table, row: list[str]) -> list[str]:
    columns = [table.columns[name] for name in "xyz" if name in table.columns]
    try:
        table.check_width(row)
        columns = columns[: max(2, filled_width([row[column.index] for column in columns]))]
        return [str(table.number(row[it.index]) / (it.per_unit or 1)) for it in columns]
    except ValueError as fault:
        raise table.error(f"{fault}; give each device its id, x, y and z") from None
