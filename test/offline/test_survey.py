from dataclasses import replace

import numpy as np
import pytest
from support import drives
from support.drives import CORNERS, DIAGONAL, IN_LINE, ONE_TAG, SIDE_BY_SIDE, Radio, roam, through
from support.room import ANCHORS, TAGS

from uwb_pose.api import Layout, Trajectory, UwbPoseError
from uwb_pose.offline.recording import join, read_runs
from uwb_pose.offline.survey.fit import survey
from uwb_pose.offline.survey.known import Tape
from uwb_pose.offline.unknowns import places_of

PATH = roam(60, rate=2, speed=0.9)
MIRRORED = {anchor: [x, 6 - y, z] for anchor, (x, y, z) in CORNERS.items()}


def surveyed(real, path=PATH, radio=None, *, held=(), odometry=(), gyro=(), **given):
    """`held` maps an anchor to the place that the layout claims for it."""
    blank = Layout(
        {i: dict(held).get(i, [0, 0, z]) for i, (_, _, z) in real.anchors.items()}, real.tags
    )
    recording = join(read_runs(real, (radio or Radio()).ranges(real, path), odometry, gyro))
    return survey(blank, np.isin(real.anchor_ids, list(held)), recording, **given)


def mean_error(found, real):
    """After the best turn and shift. Every error must also be within its ellipse."""
    ours, true = (places - places.mean() for places in map(places_of, (found.layout, real)))
    error = ours - true * np.exp(1j * np.angle(np.vdot(true, ours)))
    both = error[:, None].view(float)
    assert np.einsum("ni,nij,nj->n", both, np.linalg.inv(found.covariance), both).max() < 12
    return np.abs(error).mean()


def tape(layout, first, second):
    return Tape(
        first, second, np.linalg.norm(np.subtract(*map(layout.anchors.get, (first, second))))
    )


@pytest.mark.parametrize(
    ("tags", "given", "how"),
    [
        (TAGS, {}, "triangle"),
        (DIAGONAL, {}, "along its x axis"),
        (SIDE_BY_SIDE, {}, "assuming that the robot mostly drove forwards"),
        (IN_LINE, {"gyro": drives.gyro(PATH)}, "gyro"),
        (ONE_TAG, {"odometry": drives.odometry(PATH)}, "odometry"),
    ],
)
def test_it_finds_the_room_the_right_way_round_and_says_how(tags, given, how):
    real = Layout(MIRRORED, tags)  # the other tests have its mirror image
    found = surveyed(real, **given)
    assert mean_error(found, real) < 0.12
    assert how in found.mirror
    first, second, *_ = places_of(found.layout)
    assert (first, second.imag) == (0, 0)
    assert second.real > 0


def test_two_tags_in_line_need_a_word_on_the_mirror_image():
    real = Layout(MIRRORED, IN_LINE)
    with pytest.raises(UwbPoseError, match=r"mirror image.*--anticlockwise"):
        surveyed(real)
    assert mean_error(surveyed(real, anticlockwise=[2, 1, 0]), real) < 0.08


def test_signs_of_the_mirror_image_must_agree():
    with pytest.raises(UwbPoseError, match="opposite mirror images"):
        surveyed(Layout(CORNERS, TAGS), anticlockwise=[2, 1, 0])


def test_a_tape_sets_the_scale_and_is_the_first_advice():
    real, radio = Layout(CORNERS, DIAGONAL), Radio(slope=0.04)
    loose, taped = (surveyed(real, radio=radio, tapes=it) for it in ([], [tape(real, 0, 2)]))
    assert mean_error(taped, real) < 0.04 < 0.15 < mean_error(loose, real)
    assert "--distance" in loose.advice[0]
    assert taped.advice == []


@pytest.mark.parametrize(
    "tape", [Tape(0, 2, 1024.0), Tape(0, 2, 8.0), Tape(0, 0, 5.0), Tape(0, 7, 5.0)]
)
def test_a_tape_that_cannot_be_right_is_named(tape):
    with pytest.raises(UwbPoseError, match=rf"--distance 0 {tape.second} |no anchor 7"):
        surveyed(Layout(CORNERS, DIAGONAL), tapes=[tape])


def test_it_stands_blocked_paths():
    real = Layout(CORNERS, DIAGONAL)
    found = surveyed(real, roam(120, rate=4), Radio(blocked=0.2), tapes=[tape(real, 0, 2)])
    assert mean_error(found, real) < 0.08


def test_a_hall_in_which_no_spot_hears_every_anchor():
    real, path = drives.hall(5, 3)
    path, radio = path.at(path.time[::2]), Radio(reach=20, blocked=0.15)
    assert mean_error(surveyed(real, path, radio, tapes=[tape(real, 0, 4)]), real) < 0.2


@pytest.mark.parametrize("held", [[2], [0, 2], [0, 1, 2, 4, 5, 6, 7]])
def test_anchors_with_a_place_are_held_and_fix_the_frame(held):
    far = {anchor: [x + 5e5, y + 4e6, z] for anchor, (x, y, z) in ANCHORS.items()}
    real, path = Layout(far, DIAGONAL), replace(PATH, x=PATH.x + 5e5, y=PATH.y + 4e6)
    found = surveyed(real, path, held={anchor: far[anchor] for anchor in held})
    assert [found.layout.anchors[anchor] for anchor in held] == [far[anchor] for anchor in held]
    if len(held) > 1:
        assert np.abs(places_of(found.layout) - places_of(real)).max() < 0.15


def test_a_held_anchor_that_was_moved_is_named():
    real = Layout({**CORNERS, 1: np.add(CORNERS[1], [-0.7, 0.3, 0])}, DIAGONAL)
    with pytest.raises(UwbPoseError, match=r"anchor 1 seems to stand 0\.[78]\d m .*'1: \{z: 2"):
        surveyed(real, held=CORNERS)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (through([1 + 1j, 7 + 5j] * 2, rate=2), "along one line"),
        (Trajectory(PATH.time, 3 + 0 * PATH.x, 2 + 0 * PATH.x, 0 * PATH.x), "stood still"),
        (Trajectory(PATH.time, 3 + 0 * PATH.x, 2 + 0 * PATH.x, PATH.time), "turned on the spot"),
        (through([1 + 1j, 2.5 + 1j, 2.5 + 1.9j] * 5, rate=2), ""),
        (roam(1, rate=4), "for long"),
    ],
)
def test_a_drive_that_cannot_fix_the_anchors_is_told_how_to_drive(path, cause):
    with pytest.raises(UwbPoseError, match=f"{cause}.*drive for two minutes in loops"):
        surveyed(Layout(CORNERS, DIAGONAL), path)


def test_one_tag_alone_is_refused():
    with pytest.raises(UwbPoseError, match="give --odometry, or add a tag"):
        surveyed(Layout(CORNERS, ONE_TAG))


def test_an_anchor_that_is_never_heard_is_named():
    with pytest.raises(UwbPoseError, match="no range came from anchor 9"):
        surveyed(Layout({**CORNERS, 9: [90, 0, 2]}, DIAGONAL), radio=Radio(reach=30))
