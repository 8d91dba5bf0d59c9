"""What ties one knot of a path to the next: inertia, rolling wheels, odometry and a gyro."""

from collections.abc import Sequence

import numpy as np

from uwb_pose.arrays import Floats, Mask
from uwb_pose.models import parameters
from uwb_pose.models.bias import range_scale
from uwb_pose.models.motion import shift
from uwb_pose.offline import unknowns as index
from uwb_pose.offline.recording import SLOT, Recording
from uwb_pose.offline.unknowns import KNOT_SIZE, STEADY, YAW, Factors, Noise, Unknowns, widened
from uwb_pose.pose import wrap_angle

_LONGEST_STEP = 0.25  # s between knots; at 1 m/s² the path bends by 8 mm within it
_BRIDGED = 10.0  # s; in a longer silence of all sensors, a robot may have gone anywhere
_CREEP = 0.2  # m/s; odometry errs with distance, and with time as if it drove this fast
_LEVEL_FLOOR = 0.01  # measurements that HEIGHT_NOISE is worth, as most floors are level
_CLIMB_MARGIN = 1.3  # with less, the noise is learned to be nothing before a ramp is found
_LOOSE = 4.0  # how many times its usual size a noise has at first, and how many times less at least
# A sensor reads a turn but for these: its scale, a drift with time, and any with distance.
_WHEELS_TURN = [index.TURN_SCALE, index.TURN_BIAS, index.YAW_DRIFT]
_GYRO_TURN = [index.GYRO_SCALE, index.GYRO_BIAS]


def knots_for(recording: Recording, least_step: float = SLOT) -> Floats:
    """Return the times of a path's knots: evenly spaced, except across a long silence."""
    stamps = recording.stamps
    usual = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    step = min(max(usual, least_step), _LONGEST_STEP)
    time = np.concatenate([stamps, recording.odometry[:, 0]]).clip(stamps[0], stamps[-1])
    used = np.unique((time - stamps[0]) // step)
    gap = np.diff(used, append=used[-1] + 2)
    ends = used + np.where(gap * step > _BRIDGED, 2, gap)
    filled = np.concatenate(list(map(np.arange, used[gap > 1], ends[gap > 1])))
    knots: Floats = stamps[0] + step * np.union1d(used, filled)
    return knots


def covered(time: Floats, knots: Floats) -> Mask:
    """Say for each step between knots whether a sensor with these stamps ran throughout."""
    if len(time) < 2:
        return np.zeros(len(knots) - 1, dtype=bool)
    silent = np.diff(time) > max(2 * STEADY, 3 * float(np.median(np.diff(time))))
    outage = np.interp(knots, time, np.append(0, np.cumsum(silent)))
    ran: Mask = (np.diff(outage) == 0) & (knots[:-1] >= time[0]) & (knots[1:] <= time[-1])
    return ran


def _assumed(factors: Factors, at: Unknowns, stretch: Sequence[float] = (1.0,)) -> Factors:
    """Measure what is only assumed of a path in the ranges' own metres.

    A smaller path accelerates and slips less. In true metres, a fit would gain by any slope.
    `stretch` is what a unit of the slope, and of any curve, adds to the ranges' scale.
    """
    terms = index.SLOPE + np.arange(len(stretch))
    scale = 1 + at.bias[terms] @ stretch
    return factors._replace(
        residual=scale * factors.residual,
        by_local=scale * factors.by_local,
        shared=np.c_[factors.shared, np.tile(at.first_bias + terms, (len(factors.residual), 1))],
        by_shared=np.c_[scale * factors.by_shared, -np.outer(factors.residual, stretch)],
        assumed=True,
    )


class MotionFactors:
    """Every noise level is learned, so a robot that does slide sideways is free to."""

    def __init__(
        self, recording: Recording, knots: Floats, *, rolls: bool, curved: bool = False
    ) -> None:
        """With `rolls`, steps that odometry does not cover tend to follow the heading."""
        by_curve = float(np.mean(range_scale(recording.readings.range, 0, 1))) - 1
        self._stretch = [1.0, by_curve] if curved else [1.0]
        self._span = np.diff(knots)
        # A first guess jerks with the ranges' noise. Only a larger step may be a kidnapping.
        self._rough = parameters.SHORT_TAIL * recording.readings.noise
        # A level is learned over short times, but a turn goes on: across a gap it adds up faster.
        around = np.diff(recording.stamps, prepend=knots[0], append=knots[-1])
        self._unwatched = np.maximum(around[recording.stamps.searchsorted(knots)] / STEADY, 1)
        self._wheels = covered(recording.odometry[:, 0], knots)
        self._gyro = covered(recording.gyro[:, 0], knots)
        self._used = dict.fromkeys(("forward", "sideways", "turn"), self._wheels)  # steps, by kind
        self._used["slip"] = ~self._wheels & (self._span < 2 * _LONGEST_STEP) & rolls
        self._used["gyro"] = self._gyro
        self._chord = np.zeros(len(self._span), dtype=complex)
        self._turn = self._gyro_turn = np.zeros(len(self._span))
        if self._wheels.any():
            place, yaw = recording.dead_reckoned(knots)
            self._turn = np.diff(yaw) * self._wheels
            heading = np.exp(1j * (yaw[:-1] + self._turn / 2))
            self._chord = np.diff(place) / heading * self._wheels
        if self._gyro.any():
            self._gyro_turn = np.diff(recording.gyro_turn(knots)) * self._gyro
        turned = np.abs([self._turn, self._gyro_turn]).max(axis=0)
        self._travel = _CREEP * self._span + np.abs(self._chord) + parameters.TURN_RADIUS * turned

        sigmas = dict.fromkeys(("forward", "sideways", "slip"), parameters.ODOMETRY_NOISE)
        sigmas |= dict.fromkeys(("turn", "gyro"), parameters.TURN_NOISE)
        self.noise = {kind: Noise(it, _LOOSE * it, it / _LOOSE) for kind, it in sigmas.items()}
        for kind, usual, least in (
            ("speed", parameters.SPEED_NOISE, parameters.LEAST_SPEED_NOISE),
            ("turn rate", parameters.MANOEUVRE, parameters.TURN_RATE_NOISE),
        ):
            self.noise[kind] = Noise(usual, usual, least, margin=parameters.BATCH_MARGIN)
        height = parameters.HEIGHT_NOISE
        self.noise["height"] = Noise(height, height, 0.0, _LEVEL_FLOOR, _CLIMB_MARGIN)

    def free(self, *, angle: bool = False) -> Mask:
        """Return which motion unknowns to solve for. A held angle makes x the way of travel."""
        free = np.ones(index.FIRST_ANCHOR, dtype=bool)
        free[[index.ANGLE, index.DELAY]] = angle, self._wheels.any()
        return free

    def factors(self, unknowns: Unknowns) -> list[Factors]:
        step, blind, stretch = index.steps_of(unknowns.path), ~self._wheels, self._stretch
        forward, sideways, slip = self._chords(unknowns, step)
        found = [
            _assumed(self._inertia("speed", blind, step, [index.X, index.Y]), unknowns, stretch),
            self._inertia("turn rate", blind & ~self._gyro, step, [YAW]),
            _assumed(self._height(unknowns.path[:, index.HEIGHT]), unknowns),
            forward,
            sideways,
            _assumed(slip, unknowns, stretch),
            self._turns("turn", self._turn, step, unknowns.motion, _WHEELS_TURN),
            self._turns("gyro", self._gyro_turn, step, unknowns.motion, _GYRO_TURN),
        ]
        return [factors for factors in found if len(factors.residual)]

    def _inertia(self, kind: str, blind: Mask, step: Floats, axes: list[int]) -> Factors:
        """Where no sensor tells, the velocity is a random walk."""
        knot = np.flatnonzero(blind[:-1] | blind[1:])
        change = np.diff(step[:, axes] / self._span[:, None], axis=0)[knot].ravel()
        knot, axis = knot.repeat(len(axes)), np.tile(axes, len(knot))
        before, after, noise = self._span[knot], self._span[knot + 1], self.noise[kind]
        local = KNOT_SIZE * (knot[:, None] + np.arange(3)) + axis[:, None]
        by_local = np.stack([1 / before, -1 / before - 1 / after, 1 / after], axis=1)
        variance = noise.sigma**2 * (before + after) / 2 * self._unwatched[knot + 1]
        return Factors.of_local(-change, widened(-np.abs(change), variance), local, by_local, noise)

    def _height(self, height: Floats) -> Factors:
        """The tags' height returns to the layout's, as an Ornstein-Uhlenbeck process."""
        knot, noise = np.arange(len(height)), self.noise["height"]
        kept = np.append(0, np.exp(-self._span / parameters.HEIGHT_TIME))
        variance = (1 - kept**2) * noise.sigma**2 * parameters.HEIGHT_TIME / 2
        variance[0] = parameters.HEIGHT**2
        local = KNOT_SIZE * np.stack([np.maximum(knot - 1, 0), knot], axis=1) + index.HEIGHT
        residual, by_local = kept * np.roll(height, 1) - height, np.c_[-kept, 1 + 0 * kept]
        sigma = widened(-np.abs(residual), variance)
        return Factors.of_local(residual, sigma, local, by_local, noise)

    def _chords(self, at: Unknowns, step: Floats) -> list[Factors]:
        """Predict the wheels' chord from the path. With no odometry, it is at least not sideways.

        A fit the other way round would shrink the scale, to shrink the odometry's noise with it.
        """
        columns, scale = [index.SCALE, index.ANGLE, index.LEVER], 1 + at.motion[index.SCALE]
        swing = shift(at.path[:-1, YAW], 0j, step[:, YAW], *at.motion[columns[1:]])
        back = 1 / (swing.by_chord * scale)
        chord = (index.planar(step) - swing.value) * back
        by_yaw = -1j * chord - swing.by_yaw * back
        by_turn = -0.5j * chord - swing.by_turn * back
        by_local = np.stack([-back, -1j * back, by_yaw - by_turn, back, 1j * back, by_turn], axis=1)
        by_shared = np.stack([-chord / scale, by_yaw, -swing.by_lever * back], axis=1)
        return [
            self._steps(kind, part(self._chord - chord), part(by_local), columns, part(by_shared))
            for kind, part in (("forward", np.real), ("sideways", np.imag), ("slip", np.imag))
        ]

    def _turns(
        self, kind: str, read: Floats, step: Floats, errors: Floats, columns: list[int]
    ) -> Factors:
        by_shared = np.c_[step[:, YAW], self._span, self._chord.real][:, : len(columns)]
        residual = wrap_angle(read - step[:, YAW] - by_shared @ errors[columns])
        by_local = np.tile([0, 0, -1.0, 0, 0, 1.0], (len(read), 1)) * (1 + errors[columns[0]])
        return self._steps(kind, residual, by_local, columns, by_shared)

    def _steps(
        self, kind: str, residual: Floats, by_local: Floats, columns: list[int], by_shared: Floats
    ) -> Factors:
        """Return factors on the poses at both ends of the steps that this kind covers."""
        knot, noise = np.flatnonzero(self._used[kind]), self.noise[kind]
        sigma = widened(-np.abs(residual[knot]), noise.sigma**2 * self._travel[knot], self._rough)
        local = KNOT_SIZE * knot[:, None] + np.r_[: YAW + 1, KNOT_SIZE : KNOT_SIZE + YAW + 1]
        shared = np.tile(columns, (len(knot), 1))
        return Factors(residual[knot], sigma, local, by_local[knot], shared, by_shared[knot], noise)
