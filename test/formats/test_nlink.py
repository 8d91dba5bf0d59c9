"""LinkTrack users' recordings: the vendor driver's bags and dumps, and NAssistant's export."""

from collections import Counter

import numpy as np
import openpyxl
import pytest
from support.drive_files import (
    ANCHORS,
    BOOTED,
    LAYOUT,
    STEPS,
    TAGS,
    TIMES,
    BagMaker,
    drop_definitions,
    expected,
    header,
    metres,
    other_ways,
    rows,
    write,
)

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.layout import Layout
from uwb_pose.ranges import HoldingRanges

SENDER = "uint8 role;uint8 id;uint32 local_time;uint32 system_time;float32 voltage"
MOTION = "float32[3] pos_3d;float32[3] eop_3d;float32[3] vel_3d"
IMU = "float32[3] angle_3d;float32[4] quaternion;float32[3] imu_gyro_3d;float32[3] imu_acc_3d"
PARTS = {
    "Node2": "uint8 role;uint8 id;float32 dis;float32 fp_rssi;float32 rx_rssi",
    "Node5": "uint8 role;uint32 id;float32 dis;float32 fp_rssi;float32 rx_rssi",
    "Tag": "uint8 role;uint8 id;float32[3] pos_3d;float32[8] dis_arr",
    "Node4Anchor": "uint8 id;float32 dis",
    "Node4Tag": "uint8 id;float32 voltage;LinktrackNode4Anchor[] anchors",
}
FRAMES = {
    "Nodeframe2": f"{SENDER};{MOTION};{IMU};LinktrackNode2[] nodes",
    "Nodeframe3": f"{SENDER};LinktrackNode2[] nodes",
    "Nodeframe5": f"{SENDER.replace('uint8 id', 'uint32 id')};LinktrackNode5[] nodes",
    "Tagframe0": f"{SENDER};{MOTION};float32[8] dis_arr;{IMU}",
    "Anchorframe0": f"{SENDER};LinktrackTag[] nodes",
    "Nodeframe4": f"{SENDER};LinktrackNode4Tag[] tags",
}


def messages(frame, step):
    """What each device sends in one cycle, with its fields in order."""

    def sender(role, device):
        clocks = {
            "local_time": BOOTED + 40 * step - 5000 * device,
            "system_time": BOOTED + 40 * step,
        }
        return {"role": role, "id": device, **clocks, "voltage": 4.95}

    def slots(tag):
        return [metres(step, tag, anchor) for anchor in ANCHORS] + [0.0] * 4

    def peers(tag):
        levels = {"fp_rssi": -88.5, "rx_rssi": -79.5}
        return [{"role": 1, "id": it, "dis": metres(step, tag, it), **levels} for it in ANCHORS]

    if frame == "Anchorframe0":
        nodes = [{"role": 2, "id": it, "pos_3d": [0] * 3, "dis_arr": slots(it)} for it in TAGS]
        return [sender(1, 0) | {"nodes": nodes}]
    if frame == "Nodeframe4":
        heard = {it: [{"id": n["id"], "dis": n["dis"]} for n in peers(it)] for it in TAGS}
        tags = [{"id": it, "voltage": 4.9, "anchors": heard[it]} for it in TAGS]
        return [sender(1, 0) | {"tags": tags}]
    if frame == "Tagframe0":
        return [sender(2, it) | {"pos_3d": [0] * 3, "dis_arr": slots(it)} for it in TAGS]
    own = {"eop_3d": [0] * 3} if frame == "Nodeframe2" else {}
    return [sender(2, it) | own | {"nodes": peers(it)} for it in TAGS]


def bag(
    folder, frames, ros1=False, stamped=False, delay=lambda step: 0, rename=str, storage="MCAP"
):
    first = "std_msgs/Header header;" * stamped
    types = PARTS | {name: first + fields for name, fields in FRAMES.items()}
    texts = {f"nlink/Linktrack{k}": rename(v.replace(";", "\n")) for k, v in types.items()}
    sent = [
        (
            f"/device{fields['id']}/{frame}",
            f"nlink/Linktrack{frame}",
            TIMES[step] + delay(step) + 0.2 * stamped,
            fields | {"header": header(TIMES[step])},
        )
        for frame in frames
        for step in STEPS
        for fields in messages(frame, step)
    ]
    return BagMaker(ros1, texts).write(folder / ("run.bag" if ros1 else "run"), sent, storage)


def flat(value, name="field"):
    if isinstance(value, dict):
        return [cell for key, it in value.items() for cell in flat(it, f"{name}.{key}")]
    if isinstance(value, list):
        return [cell for index, it in enumerate(value) for cell in flat(it, f"{name}{index}")]
    return [(name, float(np.float32(value)) if isinstance(value, float) else value)]


def dump(folder, frame, change=lambda step, fields: None):
    lines = []
    for step in STEPS:
        fields = messages(frame, step)[0]
        change(step, fields)
        names, values = zip(*flat(fields), strict=True)
        lines += [["%time", *names]] * (step == 0) + [[round(TIMES[step] * 1e3) * 10**6, *values]]
    return write(folder / "dump.csv", lines)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("form", ["ros1", "ros2", "header", "undefined", "undefined header"])
def test_every_message_gives_its_ranges_from_any_bag(tmp_path, frame, form):
    storage = "SQLITE3" if "undefined" in form else "MCAP"
    path = bag(tmp_path, [frame], ros1=form == "ros1", stamped="header" in form, storage=storage)
    if "undefined" in form:
        drop_definitions(path)
    batches = list(read_ranges(path, LAYOUT))
    assert rows(batches) == expected()
    assert [it.time for it in batches] == sorted(it.time for it in batches)
    assert {isinstance(it, HoldingRanges) for it in batches} == {frame.endswith("0")}


def test_the_older_spelling_of_the_levels_is_read(tmp_path):
    path = bag(tmp_path, ["Nodeframe3"], True, rename=lambda text: text.replace("_rssi", "Rssi"))
    assert rows(read_ranges(path, LAYOUT)) == expected()


def test_a_fork_with_other_fields_is_named(tmp_path):
    path = bag(tmp_path, ["Nodeframe3"], True, rename=lambda text: text.replace("dis\n", "d\n"))
    with pytest.raises(UwbPoseError, match="has the known fields of nlink/msg/LinktrackNodeframe3"):
        list(read_ranges(path, LAYOUT))


def test_the_device_clock_undoes_a_hosts_delays(tmp_path):
    path = bag(tmp_path, ["Nodeframe3"], delay=lambda step: 0.03 * (step % 3 == 1))
    times = [it.time for it in read_ranges(path, LAYOUT, topic="/device1/Nodeframe3")]
    assert times == pytest.approx(TIMES, abs=1e-3, rel=0)


def test_swapped_roles_apply_as_on_a_port(tmp_path):
    layout = Layout(TAGS, ANCHORS, swap_roles=True)
    swapped = sorted((time, anchor, tag, value) for time, tag, anchor, value in expected())
    assert rows(read_ranges(bag(tmp_path, ["Anchorframe0"]), layout)) == swapped


def test_topics_that_may_repeat_each_other_must_be_chosen(tmp_path):
    path = bag(tmp_path, ["Nodeframe3", "Nodeframe4"])
    with pytest.raises(UwbPoseError, match=r"same ranges twice; give --topic once for each"):
        list(read_ranges(path, LAYOUT))
    topics = ["device0/Nodeframe3", "/device1/Nodeframe3"]
    assert rows(read_ranges(path, LAYOUT, topic=topics)) == expected()


def test_a_ros1_bag_that_was_cut_off_gets_its_own_fix(tmp_path):
    path = bag(tmp_path, ["Nodeframe3"], ros1=True)
    cut = tmp_path / "run.bag.active"
    cut.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(UwbPoseError, match=r"not a readable bag .* try 'rosbag reindex'"):
        list(read_ranges(cut))


@pytest.mark.parametrize("frame", FRAMES)
def test_every_message_gives_its_ranges_from_a_dump(tmp_path, frame):
    path = dump(tmp_path, frame)
    tags = TAGS if frame in ("Anchorframe0", "Nodeframe4") else [0]
    for copy in (path, *other_ways(path)):
        assert rows(read_ranges(copy, LAYOUT)) == expected(tags)


@pytest.mark.parametrize(("short", "kept"), [(0, 3), (0, 0), (10, 3)])
def test_a_dumps_rows_may_be_longer_or_shorter_than_its_header(tmp_path, short, kept):
    def lose(step, fields):
        fields["nodes"] = fields["nodes"][: kept if step == short else None]

    left = [it for it in expected([0]) if it[0] != round(TIMES[short], 3) or it[2] < kept]
    assert rows(read_ranges(dump(tmp_path, "Nodeframe3", lose), LAYOUT)) == left


def test_the_id_255_is_no_anchor_as_on_a_port(tmp_path):
    path = dump(tmp_path, "Nodeframe3", lambda _, fields: fields["nodes"][0].update(id=255))
    assert rows(read_ranges(path)) == [it for it in expected([0]) if it[2] != 0]


def test_a_nested_row_that_left_its_header_is_skipped_not_guessed(tmp_path):
    def move_an_anchor(step, fields):
        if step == 10:
            fields["tags"][1]["anchors"].append(fields["tags"][0]["anchors"].pop())

    dropped = Counter()
    read = read_ranges(dump(tmp_path, "Nodeframe4", move_an_anchor), LAYOUT, dropped=dropped)
    assert rows(read) == [it for it in expected() if it[0] != round(TIMES[10], 3)]
    assert dropped == {"row of another shape": 1}


def test_an_anchors_dump_that_starts_with_no_ranges_is_refused(tmp_path):
    path = dump(tmp_path, "Anchorframe0", lambda step, fields: step or fields["nodes"].clear())
    with pytest.raises(UwbPoseError, match="the first message had no ranges"):
        list(read_ranges(path, LAYOUT))


def test_slots_go_by_their_names_in_any_column_order(tmp_path):
    path = dump(tmp_path, "Tagframe0")
    write(path, [line.split(",")[::-1] for line in path.read_text().splitlines()])
    assert rows(read_ranges(path, LAYOUT)) == expected([0])


def nassistant(tag, peer_role=1):
    table = [["whatever"] * 31]
    for step in STEPS:
        heard = [it for it in ANCHORS if (step, it) != (10, 2)]
        nodes = [c for it in heard for c in (peer_role, it, metres(step, tag, it), -88.5, -79.5)]
        table.append([7 + step, BOOTED + 40 * step, *[0.5] * 22, 4.95, len(heard), *nodes])
    return table


@pytest.mark.parametrize("swapped", [False, True])
def test_nassistant_is_known_by_its_shape(tmp_path, swapped):
    table, layout = nassistant(1, 1 + swapped), Layout(ANCHORS, TAGS, swap_roles=swapped)
    book = openpyxl.Workbook()
    for row in table:
        book.active.append(row)
    book.save(tmp_path / "tag.xlsx")
    text = write(tmp_path / "tag.csv", table)
    wanted = [it for it in expected([1], BOOTED / 1000) if (it[0], it[2]) != (81.63, 2)]
    for path in (tmp_path / "tag.xlsx", text, *other_ways(text)):
        assert rows(read_ranges(path, layout, tag=1)) == wanted
    with pytest.raises(UwbPoseError, match="does not say which tag it is from; give --tag"):
        list(read_ranges(text, layout))
