"""Each cause that the doctor names, and the healthy set-ups that it must leave alone.

The bytes cross real pseudo-terminals; only the clock is the test's, so that it need not wait.
"""

from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from support.device import Radio, corrupt, deliver, frame_bytes
from support.room import ANCHORS, TAGS, ranges_at, room

from uwb_pose.analysis.examination import Examination
from uwb_pose.calibration.corrector import CorrectorSettings
from uwb_pose.formats.layout.calibration import load_calibration
from uwb_pose.formats.layout.file import load_layout
from uwb_pose.formats.ranges.files import read_ranges
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.receiver import Receiver
from uwb_pose.simulation.drive import Drive, DriveSettings
from uwb_pose.simulation.firmware import FRAMES


class Bench:
    """A radio built for one layout, examined with another."""

    def __init__(self, folder):
        self.folder, self.time = folder, 0.0
        self.ever = set()  # the codes of every check

    def examine(self, batches=None, *, real=None, layout="real", frame="anchor_frame0", **options):
        real = real or room()
        layout = real if layout == "real" else layout
        batches = drive(real) if batches is None else batches
        distort, now = options.pop("distort", None), lambda: self.time
        with (
            Radio(real, self.folder, frame, every_range=False) as radio,
            closing(Receiver(radio.ports, layout, now=now)) as receiver,
        ):
            self.examination = Examination(receiver, now=now, **options)
            start, check_at, sent = None, 0.0, []
            radio.distort = lambda _, data: sent.append(distort(data) if distort else data) or b""
            for ranges in batches:
                start = ranges.time if start is None else start
                self.time = ranges.time = ranges.time - start
                radio.send(ranges)
                for port, data in enumerate(sent):
                    for received in deliver(radio.devices[port], receiver, port, data):
                        self.examination.observe(received)
                sent.clear()
                if self.time >= check_at:
                    check_at += 0.25
                    problems = self.examination.check()
                    self.ever |= {problem.code for problem in problems}
        return {problem.code: str(problem) for problem in problems}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def drive(layout=None, seconds=5, rate=10, **settings):
    return Drive(layout or room(), DriveSettings(rate=rate, **settings)).ranges(seconds)


def without(condition):
    return (ranges.select(~condition(ranges)) for ranges in drive(seconds=6))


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


def beyond_four(ranges):
    fourth = {tag: np.sort(ranges.range[ranges.tag == tag])[3] for tag in TAGS}
    return ranges.range > [fourth[tag] for tag in ranges.tag.tolist()]


@pytest.mark.parametrize("speed", [0, 1])
@pytest.mark.parametrize("anchors", [range(8), (0, 1, 2, 4, 5, 6), (0, 1, 2, 4, 6)])
def test_node_frame4_with_more_than_four_anchors_is_healthy(bench, anchors, speed):
    layout = room(anchors={i: ANCHORS[i] for i in anchors})
    bench.examine(drive(layout, 8, speed=speed), real=layout, frame="node_frame4")
    assert bench.ever == set()


@pytest.mark.parametrize("frame", ["node_frame4", "anchor_frame0"])
def test_anchors_left_out_or_held_for_being_far_get_a_note_and_no_blame(bench, frame):
    bench.examine(without(lambda ranges: beyond_four(ranges) & (ranges.time > 1)), frame=frame)
    assert bench.ever == set()
    report = "\n".join(bench.examination.lines(1000))
    assert "not in nearest four" in report
    assert "note: only each tag's nearest four anchors are reported" in report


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


@pytest.mark.parametrize("frame", ["node_frame3", "node_frame4"])
@pytest.mark.parametrize("speed", [0, 0.5])
@pytest.mark.parametrize("anchors", [(0, 2, 5), (0, 2, 4, 6), range(8)])
def test_one_tag_is_healthy_and_gives_a_position(bench, anchors, speed, frame):
    layout = room(anchors={i: ANCHORS[i] for i in anchors}, tags={0: TAGS[0]})
    bench.examine(drive(layout, speed=speed), real=layout, frame=frame)
    assert bench.ever == set()
    report = "\n".join(bench.examination.lines(1000))
    assert "\nposition: x " in report
    assert "note: one tag gives a position, and a heading only with odometry" in report


def test_one_tag_with_two_anchors_gives_no_position(bench):
    layout = room(anchors={i: ANCHORS[i] for i in (0, 2)}, tags={0: TAGS[0]})
    assert "anchor" in only(bench.examine(real=layout), "no_pose")


HEALTHY = {
    "noisy": (room(), {"rate": 25, "noise": 0.15, "bias": 0.1, "outliers": 0.03, "dropouts": 0.2}),
    "parked and quiet": (room(), {"speed": 0, "noise": 0.01}),
    "two tags": (room(tags={0: TAGS[0], 1: TAGS[1]}), {}),
    "four anchors": (room(anchors={i: ANCHORS[i] for i in (0, 2, 4, 6)}), {}),
    "small kit": (
        room(anchors={i: ANCHORS[i] for i in (0, 2, 4, 6)}, tags={0: TAGS[0], 1: TAGS[1]}),
        {},
    ),
    "swapped": (room(swap_roles=True), {}),
    "slow": (room(), {"rate": 5}),
}


@pytest.mark.parametrize("name", HEALTHY)
@pytest.mark.parametrize("frame", ["anchor_frame0", "node_frame3"])
def test_a_healthy_set_up_raises_no_alarm(bench, name, frame):
    layout, settings = HEALTHY[name]
    bench.examine(drive(layout, 8, **settings), real=layout, frame=frame)
    assert bench.ever == set()
    assert bench.examination.lines(80)[-1].startswith("pose: x ")


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("layout", ["real", None])
def test_a_little_corruption_raises_no_alarm(bench, frame, layout):
    # One byte in 1,000 spoils a fifth of the long Node_Frame2, which does deserve the alarm.
    rng, share = np.random.default_rng(0), 5e-4 if frame == "node_frame2" else 1e-3
    options = {"frame": frame, "layout": layout, "distort": lambda data: corrupt(data, rng, share)}
    bench.examine(drive(rate=25), **options)
    assert bench.ever == set()


def test_another_robots_tags_raise_no_alarm(bench):
    bench.examine(real=room(tags=TAGS | {7: [1, 1], 8: [1, 2]}), layout=room())
    assert bench.ever == set()


@pytest.mark.parametrize(
    ("name", "calibrated"), [("mid.csv", False), ("fast.csv", True), ("static", False)]
)
def test_a_real_recording_raises_no_alarm(bench, data, name, calibrated):
    folder = data / "room"
    layout = load_layout(folder / "layout.yaml")
    calibration = load_calibration(folder / "published_calibration.yaml") if calibrated else None
    path = folder / name if name != "static" else folder / name / "site1_000.csv"
    batches = islice(read_ranges(path, layout), 1000)
    bench.examine(batches, real=layout, frame="anchor_frame0", calibration=calibration)
    assert bench.ever == set()
