"""Each cause that the doctor names."""

import numpy as np
import pytest
from support.device import corrupt, frame_bytes
from support.examination import Bench, beyond_four, drive, without
from support.room import ANCHORS, TAGS, ranges_at, room

from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.radios.linktrack import protocol


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def only(problems, code):
    assert list(problems) == [code]
    return problems[code]


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (b"", "silent_port", "--radio dwm1001"),
        (bytes(range(0, 256, 3)), "not_linktrack", "any baud rate"),
        (b"motor ready\r\n", "unknown_text", "motor ready"),
        (b"$GNGGA,081836.00,2232.1,N,11356.2,E,1,08,1.0,9.0,M,,*4B\r\n", "nmea", "Node_Frame3"),
        (frame_bytes(kind=protocol.NODE_FRAME1), "wrong_protocol", "only Node_Frame1"),
        (
            frame_bytes(kind=protocol.NODE_FRAME3, device=2),
            "empty_frames",
            "System ID and firmware",
        ),
        (frame_bytes(kind=protocol.TAG_FRAME0), "empty_frames", "every device is tag 0"),
    ],
    ids=["nothing", "noise", "text", "nmea", "positions", "empty", "factory"],
)
def test_something_else_in_place_of_ranges(bench, data, code, words):
    assert words in only(bench.examine(distort=lambda _: data), code)


def test_every_port_is_still_tag_0(bench):
    rows = [(0, anchor, 3.0) for anchor in ANCHORS]
    sent = frame_bytes(rows, protocol.NODE_FRAME3)
    problems = bench.examine(frame="node_frame3", distort=lambda _: sent)
    assert "each say that they are tag 0, as every device does" in problems["duplicate_id"]


def test_one_frame_lists_tag_0_twice(bench):
    def clash(data):
        return data[:29] + b"\0" + data[30:]

    assert "share an id" in bench.examine(frame="anchor_frame0", distort=clash)["duplicate_id"]


def test_a_device_error_is_reported_while_it_lasts(bench):
    error = frame_bytes(kind=protocol.ERROR, errors=0b10001)
    assert bench.examine(distort=lambda data: data + error * (bench.time == 1)) == {}
    assert bench.ever == {"duplicate_id", "device_error"}


def test_many_corrupt_frames(bench):
    rng = np.random.default_rng(0)
    problems = bench.examine(distort=lambda data: corrupt(data, rng, 0.01), frame="node_frame4")
    assert "cable" in only(problems, "corrupt_frames")


def test_the_packing_of_old_firmware(bench):
    def far(ranges):
        ranges.range[::2] += 500
        return ranges

    assert "2019" in bench.examine(map(far, drive()), frame="anchor_frame0")["old_firmware"]


def test_ids_that_do_not_match(bench):
    layout = room(tags={tag + 1: place for tag, place in TAGS.items()})
    assert (
        "has tag 3 (not heard), and lacks tag 0 (heard)"
        in bench.examine(layout=layout)["wrong_ids"]
    )


def test_anchor_ids_that_the_frame_cannot_hold(bench):
    problems = bench.examine(layout=room(anchors=ANCHORS | {8: [2, 2]}), frame="tag_frame0")
    assert "above 7" in only(problems, "wrong_protocol")


@pytest.mark.parametrize("swapped", [True, False])
def test_swapped_roles(bench, swapped):
    problems = bench.examine(real=room(swap_roles=swapped), layout=room(swap_roles=not swapped))
    assert f"swap_roles: {str(swapped).lower()}" in problems["swapped_roles"]


@pytest.mark.parametrize("layout", ["real", None])
def test_a_frozen_anchor(bench, layout):
    lost = without(lambda ranges: (ranges.anchor == 5) & (ranges.time > 2))
    problems = bench.examine(lost, layout=layout, frame="anchor_frame0")
    assert "tags 0, 1, 2 and anchor 5" in only(problems, "frozen_link")
    assert "\n".join(bench.examination.lines(80)).count("frozen at") == 3


def test_a_silent_anchor(bench):
    text = only(bench.examine(without(lambda r: r.anchor == 5)), "silent_anchor")
    assert "anchor 5" in text
    assert "System ID and firmware version" in text


def test_a_tag_that_dies(bench):
    problems = bench.examine(
        without(lambda ranges: (ranges.tag == 1) & (ranges.time > 2)), frame="node_frame4"
    )
    assert "tag 1" in only(problems, "silent_tag")


@pytest.mark.parametrize(
    ("frame", "code"), [("node_frame4", "silent_anchor"), ("anchor_frame0", "frozen_link")]
)
def test_a_lost_anchor_that_would_be_among_the_nearest_four_is_named(bench, frame, code):
    def parked(time):
        ranges = ranges_at(room(), 1.0, 1.0, 0.0, time=time, noise=0.03, rng=rng)
        ranges = ranges.select((ranges.anchor != 0) | (time < 1))
        return ranges.select(~beyond_four(ranges))

    rng = np.random.default_rng(0)
    problems = bench.examine(map(parked, np.arange(0, 5, 0.05)), frame=frame)
    assert "anchor 0:" in only(problems, code).replace(";", ":")


def test_four_anchors_left_on_a_frame_that_carries_all_are_not_the_nearest_four(bench):
    problems = bench.examine(without(lambda ranges: ranges.anchor % 2 == 0), frame="node_frame3")
    assert "anchors 0, 2, 4, 6" in only(problems, "silent_anchor")


def test_a_layout_with_the_id_255(bench):
    problems = bench.examine(layout=room(anchors=ANCHORS | {255: [2, 2]}))
    assert "means no device" in only(problems, "wrong_ids")


def test_a_rate_too_low_for_the_default_speed(bench):
    assert "only 1.0 Hz" in only(bench.examine(drive(rate=1)), "low_rate")


def test_a_rate_lower_than_the_setting(bench):
    problems = bench.examine(drive(rate=10), settings=CorrectorSettings(rate=100))
    assert "only 10.0 Hz, but the setting `rate` says 100" in only(problems, "low_rate")


@pytest.mark.parametrize("frame", ["node_frame4", "node_frame3"])
@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        (
            {
                "anchors": {i: np.multiply(place, 1000) for i, place in ANCHORS.items()},
                "tags": {i: np.multiply(place, 1000) for i, place in TAGS.items()},
                "base_height": 100,
            },
            "wrong_units",
            "millimetres",
        ),
        ({"anchors": ANCHORS | {1: ANCHORS[4], 4: ANCHORS[1]}}, "anchors_exchanged", "1 and 4"),
        ({"tags": {i: [x, -y, z] for i, (x, y, z) in TAGS.items()}}, "tags_mirrored", "mirrored"),
    ],
    ids=["millimetres", "exchanged", "mirrored"],
)
def test_ranges_that_cannot_fit_the_layout(bench, frame, changes, code, words):
    assert words in only(bench.examine(drive(rate=25), layout=room(**changes), frame=frame), code)


@pytest.mark.parametrize("y", [5.3, 7.3])
def test_an_anchor_that_is_not_where_the_layout_says(bench, y):
    problems = bench.examine(layout=room(anchors=ANCHORS | {5: [4.0, y, 1.5]}))
    # Five seconds may show only that it is off, and not yet where it is.
    ((code, text),) = problems.items()
    assert code in ("anchor_misplaced", "distrusted_link")
    assert "anchor 5 " in text


def test_a_layout_that_gives_no_pose(bench):
    stacked = room(tags={0: [0, 0, 0.3], 1: [0, 0, 0.5]})
    assert only(bench.examine(real=stacked), "no_pose")


def test_one_tag_with_two_anchors_gives_no_position(bench):
    layout = room(anchors={i: ANCHORS[i] for i in (0, 2)}, tags={0: TAGS[0]})
    assert "anchor" in only(bench.examine(real=layout), "no_pose")
