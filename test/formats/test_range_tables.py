"""Range tables in every form, and those that are refused."""

import gzip
import re
from collections import Counter
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.range_tables import (
    BARE,
    EXPECTED,
    LAYOUT,
    LINKS,
    LONG,
    LONG_HEADER,
    TABLES,
    WIDE_HEADER,
    plain,
    read,
)

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges


def european(text, separator):
    return text.replace(",", separator).replace(".", ",")


def dated(text, spelling="2024-03-31 14:05:09"):
    return text.replace("1711893909", spelling)


FORMS = {
    "plain": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 and tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: ("Prüfung\n" + text.replace(",", ",\xa0")).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.strip,
    "semicolons and decimal commas": lambda text: "sep=;\n" + european(text, ";"),
    "tabs and decimal commas": lambda text: european(text, "\t"),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "aligned with spaces": lambda text: text.replace(",", "   "),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "letter case": str.upper,
    "blank rows": lambda text: text.replace("\n", "\n \n,,,\n"),
    "padding": lambda text: text.replace("\n", ",,\n"),
    "title": lambda text: "Run 3, east hall\nExported,2024-03-31 14:00:00\n\n" + text,
    "remarks": lambda text: "# 100 Hz, 2 tags, 2 anchors, no fan\n" + text + "# end\n",
    "dates": dated,
    "european dates": lambda text: dated(european(text, ";"), "31.03.2024 14:05:09"),
    "milliseconds": lambda text: re.sub(r"909\.(\d+)", lambda m: f"909{m[1]:0<3}", text),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_every_table_gives_the_same_ranges(tmp_path, caplog, table, form):
    assert read(tmp_path, FORMS[form](TABLES[table])) == EXPECTED
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "Distance (mm),note,Anchor ID,TagId,Timestamp [ms]\n1500,ok,3,0.0,2500",
        "time,tag,anchor,range,note\ns,,,cm\n2.5,0,3,150",
        "t,Tag 0 - Anchor 03 (cm)\n2.5,150",
        "Date,Time,a3_t0\n1970-01-01,0:00:02.5,1.5",
    ],
)
def test_headings_may_be_worded_ordered_and_scaled_otherwise(tmp_path, text):
    assert read(tmp_path, text) == [(2.5, {(0, 3): 1.5})]


def test_a_date_and_a_time_may_stand_apart_with_no_header(tmp_path):
    assert read(tmp_path, dated(BARE).replace(",", " ")) == EXPECTED


def test_spreadsheet_day_numbers_are_dates(tmp_path, caplog):
    text = re.sub(r"1711893909\.\d+", lambda m: str(float(m[0]) / 86400 + 25569), BARE)
    assert read(tmp_path, text) == EXPECTED
    assert "day numbers" in caplog.text


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            row = [float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")]
            if isinstance(row[0], float):
                row[0] = datetime.fromtimestamp(row[0], timezone.utc).replace(tzinfo=None)
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("table", TABLES)
def test_a_workbook_gives_the_same_ranges_from_the_sheet_that_has_them(tmp_path, table):
    path = workbook(tmp_path / "run.xlsx", notes="Who,Where", run="Run 3\n\n" + TABLES[table])
    assert plain(read_ranges(path, LAYOUT)) == EXPECTED


def test_a_workbook_with_two_tables_or_a_cut_one_is_refused(tmp_path):
    path = workbook(tmp_path / "run.xlsx", one=TABLES["long"], two=TABLES["wide"])
    with pytest.raises(UwbPoseError, match="sheets 'one' and 'two' each hold a table"):
        list(read_ranges(path))
    with pytest.raises(UwbPoseError, match=r"not a readable \.xlsx"):
        read(tmp_path, path.read_bytes()[:500])


@pytest.mark.parametrize("header", ["", WIDE_HEADER])
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("4.01,5.26", "short row"),
        ("4.01,5.26,,", "short row"),
        ("1.5,4.01,5.26,", "short row"),
        ("1.5,2.1,4.01,5.26,0,0", "long row"),
        ("1.5,2.1,4.0x,5.26", "unreadable row"),
    ],
)
def test_a_malformed_row_is_counted_and_never_matched_to_links(
    tmp_path, caplog, header, row, reason
):
    first, _, last = BARE.splitlines(keepends=True)
    dropped = Counter()
    text = header + first + f"1711893909.3,{row}\n" * 2 + last
    assert read(tmp_path, text, dropped=dropped) == EXPECTED[::2]
    assert dropped == {reason: 2}
    (warning,) = caplog.messages
    assert f"line {2 + bool(header)}:" in warning


@pytest.mark.parametrize("time", ["NaN", "n/a", "#N/A", "#DIV/0!"])
def test_a_first_row_with_no_time_is_counted_and_is_no_header(tmp_path, time):
    dropped = Counter()
    assert read(tmp_path, f"{time},1.5,2.1,4.01,5.26\n{BARE}", dropped=dropped) == EXPECTED
    assert dropped == {"unreadable row": 1}


def test_empty_cells_in_their_own_places_are_missing_links(tmp_path):
    text = WIDE_HEADER + "1,1.5,2.1,4,5\n2,1.5,2.1,,\n3,1.6,2.2,,\n4,,n/a,4,5\n5,,,,\n6,1.6,,,\n"
    links = [list(ranges) for _, ranges in read(tmp_path, text)]
    assert links == [LINKS, LINKS[:2], LINKS[:2], LINKS[2:], LINKS[:1]]


def test_a_long_table_splits_where_the_time_changes_or_a_link_repeats(tmp_path):
    text = LONG_HEADER + "2,0,3,1\n2.0,1,3,2\n2,0,3,3\n1,1,3,4\n"
    assert read(tmp_path, text) == [(2, {(0, 3): 1, (1, 3): 2}), (2, {(0, 3): 3}), (1, {(1, 3): 4})]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds nothing"),
        (LONG_HEADER, "no row holds usable ranges"),
        ("time,tag,anchor,rnage\n" + LONG, "line 1: found 'time, tag, anchor, rnage'"),
        ("time,tag,anchor,range (ft)\n" + LONG, "line 1: found"),
        (LONG_HEADER + "s,,,ft\n" + LONG, "line 2: unknown unit 'ft'"),
        ("time,d1,d2,d3,d4\n" + BARE, "line 1: found 'time, d1"),
        ("# time,d1,d2,d3,d4\n" + BARE, "line 1: found '# time, d1"),
        ("time,t0_a3,A3 T0\n1,2,3", "columns 2 .* and 3 .* both"),
        (LONG_HEADER + "1,0,3,1,5\n2,0,3,1,6", r"line 2: 5 cells for 4 columns \(decimal commas"),
        (dated(WIDE_HEADER + BARE, "01/02/2024 14:05:09"), "line 2: the date '01/02/2024'"),
        ("time;a3_t0\n1;1,5\n2;1,6\n3;1.234", "line 4: .* decimals or thousands"),
        ("time,a3_t0\n05:09.3,1.5", "line 2: '05:09.3' is neither seconds nor a date"),
        ("1,1,2,3\n", "line 1: rows have 3 ranges, but the layout has 4 links"),
        ("1,1,2,3,4,5,6\n" * 9 + "2,3,4,5,6,,\n", "rows have 6 ranges, but the layout has 4"),
        (LONG_HEADER + "1" * (2 << 20), "line 2: longer than the limit"),
        ("a," * 200_000, "line 1: past the limit of 110,000 cells"),
        (bytes(range(256)), "binary data"),
        (b"\x1f\x8b" + bytes(50), "damaged gzip"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_an_unusable_or_ambiguous_table_is_one_error_that_says_why(tmp_path, caplog, text, message):
    with pytest.raises(UwbPoseError, match=rf"ranges\.csv.*{message}"):
        read(tmp_path, text)
    assert not caplog.records


def test_a_table_with_no_header_needs_a_layout(tmp_path):
    (tmp_path / "bare.csv").write_text(BARE)
    with pytest.raises(UwbPoseError, match="give --layout"):
        list(read_ranges(tmp_path / "bare.csv"))


@given(
    st.sampled_from(list(TABLES.values())),
    st.integers(0, 150),
    st.binary(max_size=8) | st.text(',;"#:\t\n .-e1').map(str.encode),
)
def test_damage_gives_ranges_or_a_known_error(tmp_path, text, at, junk):
    content = dated(text).encode()
    with suppress(UwbPoseError):
        assert all(
            np.isfinite(time) for time, _ in read(tmp_path, content[:at] + junk + content[at:])
        )


@pytest.mark.parametrize(
    ("name", "batches", "malformed"),
    [
        ("fast.csv", 13471, {"short row": 10}),
        ("static/site1_060.csv", 1998, {"short row": 1, "long row": 1}),
        ("static/site1_300.csv", 2000, {}),
    ],
)
def test_the_real_logs_lose_only_their_malformed_rows(data, tmp_path, name, batches, malformed):
    layout, log = load_layout(data / "room/layout.yaml"), data / "room" / name
    headed = tmp_path / "headed.csv"
    names = (f"a{m}_t{n}" for m, n in zip(layout.link_anchor, layout.link_tag, strict=True))
    headed.write_text(f"time,{','.join(names)}\n{log.read_text()}")
    for path in (log, headed):
        dropped = Counter()
        assert [len(it) for it in read_ranges(path, layout, dropped=dropped)] == [24] * batches
        assert dropped == malformed


def test_times_may_have_a_decimal_point_beside_decimal_commas(tmp_path):
    path = tmp_path / "ranges.csv"
    path.write_text("time;a0_t0;a1_t0\n81.230;1,5;2,5\n81.270;1,6;2,4\n")
    assert [(it.time, *it.range) for it in read_ranges(path)] == [
        (81.23, 1.5, 2.5),
        (81.27, 1.6, 2.4),
    ]
