import re
from collections import Counter

import pytest
from support.drive_files import ANCHORS, STEPS, TIMES, expected, metres, other_ways, rows, write

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges

IDS = {0: 0x1E02, 1: 0x0CA8, 2: 0x5392, 3: 0xD10A}
POSITIONS = {IDS[anchor]: at for anchor, at in ANCHORS.items()}
BANNER = ["DWM1001 TWR Real Time Location System", " Help      :  ? or help", "dwm> les"]


def items(step):
    for anchor in [*ANCHORS][step % 4 :] + [*ANCHORS][: step % 4]:
        place = ",".join(f"{value:.2f}" for value in ANCHORS[anchor])
        yield f"{IDS[anchor]:04X}", place, f"{metres(step, 0, anchor):.2f}"


def les(step):
    end = " le_us=3000 est[0.10,0.20,0.30,70]" * (step % 2)
    return " ".join("{}[{}]={}".format(*item) for item in items(step)) + end


def lec(step):
    nodes = (f"AN{number},{','.join(item)}" for number, item in enumerate(items(step)))
    return f"DIST,4,{','.join(nodes)}" + ",POS,0.10,0.20,0.30,70" * (step % 2)


def wanted(**clock):
    return sorted((t, tag, IDS[anchor], value) for t, tag, anchor, value in expected([0], **clock))


@pytest.mark.parametrize("line", [les, lec])
def test_a_log_with_no_times_is_taken_at_the_default_rate(tmp_path, caplog, line):
    path = write(tmp_path / "tag.log", [*BANNER, "dwm> " + line(0), *map(line, STEPS[1:])])
    for copy in [path, *other_ways(path)][: 4 if line is lec else 3]:  # les mixes decimal marks
        assert rows(read_ranges(copy)) == wanted(start=0, period=0.1)
    assert "10 cycles a second is assumed" in caplog.text


@pytest.mark.parametrize("line", [les, lec])
@pytest.mark.parametrize("stamp", ["{ms},", "{s:.3f} ", "[2022-08-15 09:43:{second:06.3f}] "])
def test_a_loggers_times_are_used(tmp_path, line, stamp):
    fronts = [stamp.format(ms=round(t * 1000), s=t, second=t % 60) for t in TIMES]
    path = write(tmp_path / "tag.txt", BANNER + [fronts[step] + line(step) for step in STEPS])
    assert rows(read_ranges(path)) == wanted()


@pytest.mark.parametrize("broken", [les(2)[:-1], les(2)[:30], lec(2)[:50], lec(2)[5:]])
def test_a_broken_line_is_counted_and_keeps_its_turn(tmp_path, broken):
    path = write(tmp_path / "tag.log", [broken if step == 2 else les(step) for step in STEPS])
    dropped = Counter()
    read = rows(read_ranges(path, dropped=dropped))
    assert read == [it for it in wanted(start=0, period=0.1) if it[0] != 0.2]
    assert dropped == {"broken line": 1}


def test_a_log_whose_zeros_a_spreadsheet_dropped_is_whole(tmp_path):
    lines = (re.sub(r"\.00\b|(?<=\.\d)0\b|(?<=,)0(?=CA8)", "", lec(step)) for step in STEPS)
    assert rows(read_ranges(write(tmp_path / "tag.csv", lines))) == wanted(start=0, period=0.1)


def test_the_log_is_a_layout_and_offers_one(tmp_path, caplog):
    path = write(tmp_path / "tag.log", map(les, STEPS))
    list(read_ranges(path))
    offered = write(tmp_path / "room.yaml", re.findall(r"\{anchors.*", caplog.text))
    for layout in (load_layout(path), load_layout(offered)):
        assert (layout.anchors, layout.tags) == (POSITIONS, {0: [0, 0, 0]})


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([les(0), les(1).replace("4.00,3.00", "4.50,3.00")], "line 2: anchor 0CA8 moves"),
        ([re.sub(r"\[.*?\]", "[0.00,0.00,0.00]", les(0))], "never set in the kit"),
        (["dwm> lep", "POS,1.00,2.00,0.00,50"], "has no ranges; type les or lec"),
    ],
)
def test_a_log_that_is_no_layout_says_why(tmp_path, lines, message):
    with pytest.raises(UwbPoseError, match=message):
        load_layout(write(tmp_path / "tag.log", lines))
