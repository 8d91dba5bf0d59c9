"""Tables and layouts that could be read as something that they are not."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.drive_files import (
    ANCHORS,
    LAYOUT,
    START,
    STEPS,
    TAGS,
    TIMES,
    expected,
    metres,
    rows,
    write,
)

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges, write_ranges
from uwb_pose.layout import Layout

HEADER = "time,tag,anchor,range"
DEVICES = ["anchors:", "  0: [0, 0]", "tags:", "  0: [0, 0]"]


def long_table(tmp_path, table):
    return write(tmp_path / "ranges.csv", [HEADER, *table])


def bare(tmp_path, times, links):
    return write(
        tmp_path / "bare.csv", [[times[s], *(metres(s, *it) for it in links)] for s in STEPS]
    )


def test_matlab_days_are_dates(tmp_path):
    days = [719529 + time / 86400 for time in TIMES]
    path = bare(tmp_path, days, [(tag, anchor) for anchor in ANCHORS for tag in TAGS])
    assert rows(read_ranges(path, LAYOUT)) == expected()


@pytest.mark.parametrize(("start", "per_second"), [(81.23, 10**3), (99.0, 10**9)])
def test_a_column_of_times_has_one_unit(tmp_path, caplog, start, per_second):
    table = [(round(time * per_second), *rest) for time, *rest in expected(start=start)]
    assert rows(read_ranges(long_table(tmp_path, table))) == expected(start=start)
    assert "seconds, which gives 25 rows a second" in caplog.text


def test_the_pace_shows_also_with_hundreds_of_links(tmp_path):
    table = [(81230 + 40 * step, 0, anchor, 5) for step in range(8) for anchor in range(300)]
    assert [it.time for it in read_ranges(long_table(tmp_path, table))][:2] == [81.23, 81.27]


@pytest.mark.parametrize(
    ("anchors", "tags", "known", "read"),
    [
        (["1E02", "5392", "043C"], ["0"], None, ([0x1E02, 0x5392, 0x43C], [0])),
        (["1E02", "5392"], ["8812"], None, ([0x1E02, 0x5392], [0x8812])),
        (["1DB8", "5392"], ["12"], None, ([0x1DB8, 0x5392], [12])),
        (["8812", "5392"], ["0"], [0x8812, 0x5392], ([0x8812, 0x5392], [0])),
        (["8812", "5392"], ["0"], None, ([8812, 5392], [0])),
        (["1", "10", "11"], ["0"], [1, 16, 17], ([1, 10, 11], [0])),
        (["A0", "A1", "a10"], ["T1"], None, ([0, 1, 10], [1])),
        (["A0", "A1"], ["0"], [0xA0, 0xA1], ([0xA0, 0xA1], [0])),
        (["1.0E+02", "07", "0x10"], ["0"], None, ([100, 7, 16], [0])),
    ],
)
def test_a_column_of_ids_has_one_spelling(tmp_path, anchors, tags, known, read):
    layout = known and Layout({it: [it, 0] for it in known}, {0: [0, 0]})
    path = long_table(tmp_path, [(1.5, tag, anchor, 2) for tag in tags for anchor in anchors])
    (batch,) = read_ranges(path, layout)
    assert (batch.anchor.tolist(), sorted(set(batch.tag.tolist()))) == read
    if not known:
        lines = ["anchors:", *(f"  {it}: [0, 0]" for it in anchors), f"tags: {{{tags[0]}: [0, 0]}}"]
        typed = load_layout(write(tmp_path / "room.yaml", lines))
        assert (list(typed.anchors), list(typed.tags)) == (sorted(read[0]), read[1])


def test_one_corrupt_id_does_not_make_the_rest_hexadecimal(tmp_path, caplog):
    table = [(time, tag, anchor + 10, value) for time, tag, anchor, value in expected()]
    dropped = Counter()
    path = long_table(tmp_path, [(START, 0, "1E02", 1), *table])
    assert rows(read_ranges(path, dropped=dropped)) == table
    assert dropped == {"unreadable row": 1}
    assert "put 0x before it" in caplog.text


@pytest.mark.parametrize(
    "line",
    [
        "base_height = 0.96 m above the floor",
        "Base height 0.96 m above the floor",
        "The robot's base height is about 0.96 m",
        "base_hieght 0.96 m from the floor",
        "height = 0.96",
        "swap_roles is true for this robot",
        "```base_height 0.96",
    ],
)
def test_a_setting_is_never_dropped_as_a_title(tmp_path, line):
    with pytest.raises(UwbPoseError, match=r"line 2: .* has no colon"):
        load_layout(write(tmp_path / "room.yaml", ["The hall", line, *DEVICES]))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("Anchors in room 12 of the lab", "ignoring 'Anchors in room 12 of the lab' as a title"),
        ("=== The hall, in the map frame ===", "as a title"),
        ("```yaml", "code fence"),
        ("base_height:0.5", "adding the space"),
        ("base_height:\t0.5", "tabs"),
        ("base_height: \u22120.5", "typographic"),
        ("base_height: 0.5  # \u201cmeasured\u201d\t[a; b]", None),
    ],
)
def test_each_repair_says_what_it_did(tmp_path, caplog, line, told):
    load_layout(write(tmp_path / "room.yaml", [line, *DEVICES]))
    assert len(caplog.messages) == bool(told)
    assert all("room.yaml line 1: " in it and told in it for it in caplog.messages)


@pytest.mark.parametrize(
    "table",
    [
        ["id,isAnchor,x,y,z", "0,1,4,5,2", "7,TRUE,1,1,2", "0,0.0,0.5,0,0", "base_height,0.25"],
        [
            "kind,id,x,y,z",
            "anchor,A0,4,5,2",
            "anchor,A7,1,1,2",
            "tag,T0,0.5,0,0",
            "base_height,0.25",
        ],
        ["id,x,y,z", "A0,4,5,2", "A7,1,1,2", "T0,0.5,0,0", "Base height,0.25"],
    ],
)
def test_other_peoples_anchor_tables(tmp_path, table):
    layout = load_layout(write(tmp_path / "room.csv", table))
    assert layout.anchors == {0: [4, 5, 2], 7: [1, 1, 2]}
    assert (layout.tags, layout.base_height) == ({0: [0.5, 0, 0]}, 0.25)


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("a.csv", ["id,x,y", "3,0,0"], "nothing says whether '3' is an anchor or a tag"),
        ("a.csv", ["id,isAnchor,x,y", "3,2,0,0"], "isAnchor is '2'"),
        ("a.yaml", ["anchors: {3: {z: 1.8}}", "tags: {0: [0, 0]}"], "uwb-pose survey"),
    ],
)
def test_a_device_of_unknown_kind_or_place_is_refused(tmp_path, name, lines, message):
    with pytest.raises(UwbPoseError, match=message):
        load_layout(write(tmp_path / name, lines))


def test_columns_that_go_tag_by_tag_are_refused(tmp_path):
    path = bare(tmp_path, TIMES, [(tag, anchor) for tag in TAGS for anchor in ANCHORS])
    with pytest.raises(UwbPoseError, match=r"column order .* add the header time,a0_t0,a1_t0"):
        list(read_ranges(path, LAYOUT))


def test_a_commented_header_is_never_matched_by_position(tmp_path):
    path = write(tmp_path / "own.txt", ["# index timestamp anchor_id r", "0 0.5 1 3.31"])
    three_links = Layout({0: [0, 0], 1: [1, 0], 2: [0, 1]}, {0: [0, 0]})
    with pytest.raises(UwbPoseError, match="give --columns range=NAME"):
        list(read_ranges(path, three_links))


# With two anchors the ids fit either way round, and only the ranges can tell.
@pytest.mark.parametrize("anchors", [[0, 1, 2, 3], [0, 1]])
def test_exchanged_roles_are_noticed(tmp_path, caplog, anchors):
    table = [row for row in expected() if row[2] in anchors]
    places = {it: ANCHORS[it] for it in anchors}
    swapped = Layout(places, TAGS, swap_roles=True)
    assert rows(read_ranges(long_table(tmp_path, table), swapped)) == table
    assert not caplog.records

    exchanged = sorted((time, anchor, tag, value) for time, tag, anchor, value in table)
    path = long_table(tmp_path, exchanged)
    assert rows(read_ranges(path, swapped)) == table
    assert "recorded without --layout" in caplog.text
    assert rows(read_ranges(path, Layout(places, TAGS))) == exchanged
    assert "put 'swap_roles: true' in the layout" in caplog.text


def test_other_robots_tags_are_no_exchange(tmp_path, caplog):
    table = sorted((t, tag + more, *rest) for t, tag, *rest in expected() for more in (0, 2))
    table = [row for row in table if row[2] < 2]
    path = long_table(tmp_path, table)
    assert rows(read_ranges(path, Layout(ANCHORS, TAGS, swap_roles=True))) == table
    assert not caplog.records


def test_files_joined_end_to_end_are_refused(tmp_path):
    with pytest.raises(UwbPoseError, match=r"time runs back by 2\.0 s .* name each file"):
        list(read_ranges(long_table(tmp_path, expected([0]) + expected([1]))))


def test_a_loop_and_a_late_tag_on_its_own_clock_are_not_joined_files(tmp_path):
    late = [(round(time - 1.5, 3), *rest) for time, *rest in expected([1])[160:]]
    turns = [row for pair in zip(expected([0])[160:], late, strict=True) for row in pair]
    for table in (expected() * 2, expected([0])[:160] + turns):
        assert rows(read_ranges(long_table(tmp_path, table))) == sorted(table)


def test_a_table_named_dat_is_no_capture(tmp_path):
    assert rows(read_ranges(write(tmp_path / "run.dat", [HEADER, *expected()]))) == expected()


def test_sigma_survives_a_long_table(tmp_path):
    first, second, *_ = read_ranges(long_table(tmp_path, expected()))
    sigma = np.linspace(0.05, 0.4, len(second))
    write_ranges(tmp_path / "out.csv", [first, replace(second, sigma=sigma)])
    without, again = read_ranges(tmp_path / "out.csv")
    assert np.isnan(without.sigma).all()
    assert again.sigma == pytest.approx(sigma)
    assert again.first_path_db is None
    path = write(tmp_path / "mm.csv", [f"{HEADER}_mm,sigma_cm", "1.5,0,0,2500,5"])
    assert [(it.range[0], it.sigma[0]) for it in read_ranges(path)] == [(2.5, 0.05)]
