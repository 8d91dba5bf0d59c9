"""What ties one knot of a path to the next: inertia, wheels that roll, odometry and a gyro."""

from __future__ import annotations

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.models.motion import shift
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.recording import SLOT, Recording
from uwb_pose.offline.unknowns import MOTION_PRIORS, Factors, Unknowns
from uwb_pose.pose import wrap_angle

_LONGEST_STEP = 0.25  # s between knots; at 1 m/s² the path bends by 8 mm within it
_BRIDGED = 5.0  # s beyond any measurement for which there are knots
_SILENT = 1.0  # s without a message, after which a motion sensor is taken to have stopped
_STEADY = 0.5  # s over which a level is learned
_CREEP = 0.2  # m/s; odometry errs with distance, and with time as if it drove this fast
_ARM = 0.3  # m that a wheel rolls in a turn of one radian

# Each kind's noise as a random walk: where to start, and the least that is believed.
_NOISE_SIGMAS = {
    "acceleration": (0.3, 0.08),  # m/s per √s
    "turning": (0.5, 0.15),  # rad/s per √s
    "slip": (0.05, 0.008),  # m per √m
    "forward": (0.02, 0.004),  # m per √m
    "sideways": (0.02, 0.004),  # m per √m
    "turn": (0.02, 0.003),  # rad per √m
    "gyro": (0.005, 0.0015),  # rad per √m
}
ASSUMED = ("acceleration", "turning", "slip")


def knots_for(recording: Recording, least_step: float = SLOT) -> Floats:
    """Return the times of a path's knots: evenly spaced, except across a long silence."""
    stamps = recording.stamps
    usual = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    step = min(max(usual, least_step), _LONGEST_STEP)
    time = np.concatenate([stamps, recording.odometry[:, 0]]).clip(stamps[0], stamps[-1])
    used, reach = np.unique((time - stamps[0]) // step), round(_BRIDGED / step)
    edges = used[np.diff(used, append=np.inf) > 1], used[np.diff(used, prepend=-np.inf) > 1]
    near = np.concatenate(edges)[:, None] + np.arange(-reach, reach + 1)
    knots: Floats = stamps[0] + step * np.union1d(used, near.clip(0, used[-1] + 2))
    return knots


def covered(time: Floats, knots: Floats) -> Mask:
    """Say for each step between knots whether a sensor with these stamps ran throughout."""
    if len(time) < 2:
        return np.zeros(len(knots) - 1, dtype=bool)
    silent = np.diff(time) > max(_SILENT, 3 * float(np.median(np.diff(time))))
    outage = np.interp(knots, time, np.append(0, np.cumsum(silent)))
    ran: Mask = (np.diff(outage) == 0) & (knots[:-1] >= time[0]) & (knots[1:] <= time[-1])
    return ran


def odometry_at(recording: Recording, time: Floats) -> Floats:
    """Return the dead-reckoned x, y and unwrapped yaw."""
    stamps, x, y, yaw = recording.odometry.T
    return np.stack([np.interp(time, stamps, it) for it in (x, y, np.unwrap(yaw))], axis=1)


def gyro_at(recording: Recording, time: Floats) -> Floats:
    """Return the gyro's integral."""
    stamps, rate = recording.gyro.T
    turned = np.append(0, np.cumsum(np.diff(stamps) * (rate[1:] + rate[:-1]) / 2))
    return np.asarray(np.interp(time, stamps, turned), dtype=float)


class MotionFactors:
    """Every noise level is learned, so a robot that does slide sideways is free to."""

    def __init__(self, recording: Recording, knots: Floats, *, rolls: bool) -> None:
        """With `rolls`, steps that odometry does not cover tend to follow the heading."""
        self._span = np.diff(knots)
        self.levels = {kind: start for kind, (start, _) in _NOISE_SIGMAS.items()}
        # A level is learned over short times, but a turn goes on: across a gap it adds up faster.
        around = np.diff(recording.stamps, prepend=knots[0], append=knots[-1])
        self._unwatched = np.maximum(around[np.searchsorted(recording.stamps, knots)] / _STEADY, 1)
        self._wheels = covered(recording.odometry[:, 0], knots)
        self._gyro = covered(recording.gyro[:, 0], knots)
        self._rolling = ~self._wheels & (self._span < 2 * _LONGEST_STEP) & rolls
        # A smaller path accelerates and slips less. So while biases are free to shrink the path,
        # what is only assumed of the motion must stay loose.
        self.tight = False
        self.assumes = np.mean(self._wheels) < 0.9  # whether those assumptions matter
        self._chord = np.zeros(len(self._span), dtype=complex)
        self._turn = self._gyro_turn = np.zeros(len(self._span))
        if self._wheels.any():
            x, y, yaw = odometry_at(recording, knots).T
            self._turn = np.diff(yaw) * self._wheels
            heading = np.exp(1j * (yaw[:-1] + self._turn / 2))
            self._chord = np.diff(x + 1j * y) / heading * self._wheels
        if self._gyro.any():
            self._gyro_turn = np.diff(gyro_at(recording, knots)) * self._gyro
        rolled = np.abs(self._chord) + _ARM * np.abs([self._turn, self._gyro_turn]).max(axis=0)
        self._root = np.sqrt(_CREEP * self._span + rolled)

    def factors(self, unknowns: Unknowns) -> list[Factors]:
        step = np.diff(unknowns.path, axis=0)
        step[:, 2] = wrap_angle(step[:, 2])
        sensors, blind = unknowns.motion * MOTION_PRIORS, ~self._wheels
        found = [
            self._inertia("acceleration", blind, step, [0, 1]),
            self._inertia("turning", blind & ~self._gyro, step, [2]),
            *self._travel(unknowns.path[:-1, 2], step, sensors),
            self._turns("turn", self._wheels, self._turn, step, sensors, index.TURN_SCALE),
            self._turns("gyro", self._gyro, self._gyro_turn, step, sensors, index.GYRO_SCALE),
        ]
        return [factors for factors in found if len(factors.residual)]

    def noise(self, factors: Factors, rng: np.random.Generator, draws: int) -> Floats:
        return rng.standard_normal((len(factors.residual), draws))

    def learn(self, factors: Factors, ratio: float, unknowns: Unknowns) -> Factors:
        start, least = _NOISE_SIGMAS[factors.kind]
        loose = factors.kind in ASSUMED and not self.tight
        ratio = max(ratio, (start if loose else least) / self.levels[factors.kind])
        self.levels[factors.kind] *= ratio
        return factors._replace(sigma=ratio * factors.sigma)

    def _inertia(self, kind: str, blind: Mask, step: Floats, axes: list[int]) -> Factors:
        """Where no sensor tells, the velocity is a random walk."""
        knot = np.flatnonzero(blind[:-1] | blind[1:])
        before, after = self._span[knot], self._span[knot + 1]
        change = np.diff(step[:, axes] / self._span[:, None], axis=0)[knot].T.ravel()
        stencil = np.stack([1 / before, -1 / before - 1 / after, 1 / after], axis=1)
        by_path = np.zeros((len(axes), len(knot), 9))
        for row, axis in zip(by_path, axes, strict=True):
            row[:, axis::3] = stencil
        walk = self.levels[kind] * np.sqrt((before + after) / 2 * self._unwatched[knot + 1])
        sigma = np.tile(walk, len(axes))
        knot, none = np.tile(knot, len(axes)), np.zeros((len(change), 0))
        return Factors(kind, -change, sigma, knot, by_path.reshape(-1, 9), none.astype(int), none)

    def _travel(self, yaw: Floats, step: Floats, sensors: Floats) -> list[Factors]:
        """Predict the wheels' chord from the path. With no odometry, it is at least not sideways.

        A fit the other way round would shrink the scale, to shrink the odometry's noise with it.
        """
        angle, lever, scale = sensors[index.ANGLE], sensors[index.LEVER], 1 + sensors[index.SCALE]
        swing = shift(yaw, 0j, step[:, 2], angle, lever)
        back = 1 / (swing.by_chord * scale)
        chord = (step[:, 0] + 1j * step[:, 1] - swing.value) * back
        by_yaw = -1j * chord - swing.by_yaw * back
        by_turn = -0.5j * chord - swing.by_turn * back
        by_path = np.stack([-back, -1j * back, by_yaw - by_turn, back, 1j * back, by_turn], axis=1)
        columns, residual = [index.SCALE, index.ANGLE, index.LEVER], self._chord - chord
        by_shared = np.stack([-chord / scale, by_yaw, -swing.by_lever * back], axis=1)
        return [
            self._factors(kind, used, part(residual), part(by_path), columns, part(by_shared))
            for kind, used, part in (
                ("forward", self._wheels, np.real),
                ("sideways", self._wheels, np.imag),
                ("slip", self._rolling, np.imag),
            )
        ]

    def _turns(
        self, kind: str, used: Mask, read: Floats, step: Floats, sensors: Floats, column: int
    ) -> Factors:
        """A sensor reads the turn but for its scale and, in the next column, its bias."""
        scale, bias = 1 + sensors[column], sensors[column + 1]
        residual = wrap_angle(read - scale * step[:, 2] - bias * self._span)
        by_path = np.broadcast_to([0, 0, -scale, 0, 0, scale], (len(read), 6))
        by_shared = np.stack([step[:, 2], self._span], axis=1)
        return self._factors(kind, used, residual, by_path, [column, column + 1], by_shared)

    def _factors(
        self,
        kind: str,
        used: Mask,
        residual: Floats,
        by_path: Floats,
        columns: list[int],
        by_shared: Floats,
    ) -> Factors:
        knot = np.flatnonzero(used)
        sigma, touched = self.levels[kind] * self._root[knot], np.tile(columns, (len(knot), 1))
        by_shared = by_shared[knot] * MOTION_PRIORS[columns]
        return Factors(kind, residual[knot], sigma, knot, by_path[knot], touched, by_shared)
