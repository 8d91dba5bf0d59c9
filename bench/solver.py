"""The solver's speed: against its peers, with links missing, in bulk, and as anchors multiply."""

from __future__ import annotations

import logging
import math
import statistics
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np

from bench.batches import Batches, read_drive
from bench.dataset import Recording, XYYaw
from bench.peers import Gtsam, Scipy
from bench.row import Row
from uwb_pose.analysis.scoring import is_sampled
from uwb_pose.errors import UwbPoseError
from uwb_pose.layout import Layout
from uwb_pose.models.range import predict
from uwb_pose.pose import Pose, Trajectory, wrap_angle
from uwb_pose.ranges import Ranges
from uwb_pose.snapshot.solver import Solver

ROUNDS = 25
BATCHES = 100  # in one round
_SAME_POSE = 1e-4  # m and rad
_CONVERGED = 1e-11  # the peers' tolerance for that check; timed, they stop a milliradian short

Job = Callable[[], object]


def rows(recording: Recording) -> Iterator[Row]:
    drive, truth = read_drive(recording, fill=False)
    yield from _against_peers(_flattened(drive), truth)
    yield from _growth()


def _flattened(drive: Batches) -> Batches:
    """Take the heights off the ranges: GTSAM's planar factors have none, and all solve one task."""
    layout = drive.layout
    anchors, tags = (
        {device: place[:2] for device, place in devices.items()}
        for devices in (layout.anchors, layout.tags)
    )
    planar2 = drive.range**2 - layout.links.height2
    planar = np.sqrt(np.where(planar2 > 0, planar2, np.nan))
    return replace(drive, layout=Layout(anchors, tags), range=planar)


def _against_peers(drive: Batches, truth: Trajectory) -> Iterator[Row]:
    complete = np.flatnonzero(np.isfinite(drive.range).all(axis=1) & is_sampled(truth, drive.time))
    if not len(complete):
        raise UwbPoseError("no batch has both every link and a true pose; check the recording")
    # Spread over the whole drive, and different in each round.
    picks = complete[np.linspace(0, len(complete) - 1, ROUNDS * BATCHES).astype(int)]
    batches, true = drive.ranges(picks), truth.at(drive.time[picks])
    starts = zip(true.x.tolist(), true.y.tolist(), true.yaw.tolist(), strict=True)
    problems = list(zip(drive.range[picks], starts, strict=True))

    solver = Solver(drive.layout)
    bulk = partial(solver.solve_many, drive.time, drive.range, drive.sigma)
    jobs: dict[str, Sequence[Job]] = {
        "one": [partial(solver.solve, batch) for batch in batches],
        "holes": [partial(solver.solve, batch) for batch in _with_different_holes(batches)],
        "many": [bulk] * ROUNDS,
    }
    peers = {"scipy": Scipy(drive.layout, drive.sigma).solve}
    if find_spec("gtsam"):
        gtsam = Gtsam(drive.layout, drive.sigma)
        peers["gtsam"] = gtsam.solve
        jobs["marginals"] = [partial(gtsam.solve_with_covariance, *given) for given in problems]
    else:
        logging.warning("GTSAM is left out, because it is not installed: pip install gtsam")
    jobs |= {name: [partial(peer, *given) for given in problems] for name, peer in peers.items()}

    best = Solver(drive.layout, "ml")
    kinds: dict[str, type[Scipy | Gtsam]] = {"scipy": Scipy, "gtsam": Gtsam}
    converged = [kinds[name](drive.layout, drive.sigma, _CONVERGED) for name in peers]
    gap = max(
        _disagreement(best.solve(batch), peer.solve(*given))
        for batch, given in zip(batches, problems, strict=True)
        for peer in converged
    )
    if not gap <= _SAME_POSE:
        raise UwbPoseError(f"a peer's pose is {gap:.2g} m or rad off ours, so no timing is fair")
    yield Row("Peers' poses: the largest difference from `ml`", 1000 * gap, "mm or mrad")

    seconds = defaultdict(lambda: math.nan, zip(jobs, _race(*jobs.values()), strict=True))
    seconds["many"] /= len(bulk())
    for measure, above, below, least, most in (
        ("One batch: speed-up over GTSAM with graph building", "gtsam", "one", 7, None),
        ("One batch: the same if GTSAM gives a covariance too", "marginals", "one", None, None),
        ("One batch: speed-up over SciPy", "scipy", "one", 8, None),
        ("Other links missing each time: cost over a full batch", "holes", "one", None, 3),
        ("Many batches at once: speed-up over GTSAM, each pose", "gtsam", "many", 100, None),
    ):
        yield _ratio(measure, seconds[above], seconds[below], least, most)


def _disagreement(pose: Pose, peer: XYYaw) -> float:
    x, y, yaw = peer
    return max(abs(complex(pose.x - x, pose.y - y)), abs(wrap_angle(pose.yaw - float(yaw))))


def _with_different_holes(batches: Sequence[Ranges]) -> Iterator[Ranges]:
    """Take up to a quarter of the links from each batch, never the same set if there is another."""
    rng, seen = np.random.default_rng(0), set()
    for batch in batches:
        for _ in range(100):
            kept = np.sort(rng.permutation(len(batch))[rng.integers(len(batch) // 4) + 1 :])
            if kept.tobytes() not in seen:
                break
        seen.add(kept.tobytes())
        yield batch.select(kept)


def _growth() -> Iterator[Row]:
    """Measure from the layout to the pose, so that nothing large hides in a prepared solver."""
    jobs = [_among_anchors(count) for count in (1000, 10_000)]
    few, many = _race(*([job] * 3 * ROUNDS for job in jobs))
    yield _ratio("From 1,000 to 10,000 anchors: growth in time", many, few, most=12)
    few, many = map(_peak_memory, jobs)
    detail = f"{many / 1e6:.2f} MB / {few / 1e6:.2f} MB"
    yield Row("From 1,000 to 10,000 anchors: growth in memory", many / few, "x", None, 12, detail)


def _among_anchors(count: int) -> Job:
    rng = np.random.default_rng(count)
    anchors = dict(enumerate(rng.uniform(0, [50, 50, 3], (count, 3)).tolist()))
    layout = Layout(anchors, {0: [0.3, 0], 1: [-0.2, 0.2], 2: [-0.2, -0.2]})
    sigma = np.full(layout.link_count, 0.05)
    measured = rng.normal(predict(layout.links, 20 + 30j, 1j), sigma)
    batch = Ranges(0.0, layout.link_tag, layout.link_anchor, measured, sigma)
    return lambda: Solver(layout).solve(batch)


def _peak_memory(job: Job) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _race(*contenders: Sequence[Job]) -> list[float]:
    """Return each contender's CPU seconds for one job, as the median over the rounds.

    They take turns in every round, so a busy spell of the machine hits them all alike.
    """
    seconds: list[list[float]] = [[] for _ in contenders]
    for turn in range(ROUNDS):
        for jobs, spent in zip(contenders, seconds, strict=True):
            share = jobs[turn::ROUNDS]
            start = time.process_time()
            for job in share:
                job()
            spent.append((time.process_time() - start) / len(share))
    return [statistics.median(spent) for spent in seconds]


def _ratio(
    measure: str, above: float, below: float, least: float | None = None, most: float | None = None
) -> Row:
    detail = f"{1e6 * above:.4g} µs / {1e6 * below:.4g} µs" if math.isfinite(above) else ""
    return Row(measure, above / below, "x", least, most, detail)
