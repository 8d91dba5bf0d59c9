"""Every number of the model, for the filter and the batch problem alike.

docs/method.md has the equations. `./run bench --only fit` fits the numbers marked "fitted". It
changes them while running, so read each as `parameters.NAME`. Sizes are standard deviations.
"""

# The constant errors of a radio that nobody has calibrated
TYPICAL_RANGE = 4.0  # m, in a room
OFFSET = 0.12  # m, shared by all links, at that range; fitted
SLOPE = 0.0085  # of the distance; fitted
CURVE = 0.072  # m for each factor of e in the distance, as the signal weakens; fitted
DEVICE_OFFSET = 0.03  # m, of each anchor and each tag; fitted
TAG_PATTERN = 0.033  # m, each harmonic of the bearing from a tag; fitted
ANCHOR_POSITION = 0.011  # m, from the place in the layout; an anchor's pattern looks the same
DELAY = 0.25  # s by which the ranges are later than the odometry
WIDE = 5.5  # the factor on those of an unusual radio
WIDE_OFFSET = 0.45  # m; the mean and the sigma of such a radio's offset, which is mostly long
WIDE_DEVICE_OFFSET = 0.1  # m that each anchor adds where the offset is wide; fitted
WIDE_OFFSET_CHANCE = 0.2  # of such a radio, as one with no antenna delay set
WIDE_SLOPE_CHANCE = 0.016  # of such a radio; fitted
CALIBRATED = 0.1  # the share of the radio's constant errors that a calibration leaves

# The errors that change
CORRELATED_ERROR = 0.075  # m, of each link, until it is learned; fitted
RENEWAL_LENGTH = 0.35  # m of travel in which that error is renewed; fitted
RENEWAL_TIME = 4.6  # s in which it is renewed at rest; fitted
TURN_RADIUS = 0.3  # m; a turn of one radian counts as this much travel
SAME_BEARING = 0.69  # the correlation of that error between two anchors in one direction; fitted
BEARING_WIDTH = 0.51  # rad between two anchors at which that falls by a factor of e; fitted
MULTIPATH_GROWTH = 0.53  # the share of a long error's square that adds to its variance; fitted
LONG_TAIL = 1.29  # sigmas at which the heavy tail of long ranges starts; fitted
SHORT_TAIL = 3.4  # sigmas, the same for short ranges; fitted
TAIL_PERSISTENCE = 0.22  # the share of a surprise that stays in the link's error; fitted
GROSS_COST = 6.0  # nats; the most that the tail charges, as a gross outlier can have any size

# NLOS
NLOS_SHARE = 0.28  # of the anchors that are heard for the first time; fitted
NLOS_RATE = 0.041  # 1/s at which an anchor becomes NLOS suddenly, and as often gradually; fitted
NLOS_PART_RATE = 0.01  # 1/s at which a tag or one link does so suddenly
NLOS_CHANGE_RATE = 0.38  # 1/s at which an NLOS bias jumps; fitted
NLOS_END_RATE = 0.45  # 1/s, while driving; fitted
NLOS_BIAS = 0.58  # m, the mean; fitted
NLOS_BIAS_SIGMA = 0.43  # m; fitted
NLOS_LEAST = 0.17  # m; a smaller bias is an ordinary error
NLOS_SHORTFALL = 0.07  # m under NLOS_LEAST that cost a nat a second; the cost grows as the square
NLOS_UNEVEN = 0.38  # the share of a bias by which the links of one device differ
NLOS_DRIFT = 0.016  # m for each renewal of the correlated error, as a random walk; fitted
NLOS_SCATTER = 0.018  # m of white noise that NLOS adds, until it is learned
NLOS_MOST_SCATTER = 0.2  # m; ranges that scatter more are gross outliers
NLOS_GROWN = 0.29  # m that a gradual bias has reached when it is noticed, and its sigma
ONSET_TIME = 0.69  # s in which a gradual change grows by a factor of e; fitted

# Errors in the layout
MISPLACED_CHANCE = 0.01  # of each anchor
EXCHANGE_CHANCE = 0.002  # of each pair
NLOS_LENGTH = 2.5  # m of travel for which a path stays blocked, on average
NLOS_STEADY_SIGMA = 0.33  # m, of a bias that stays the same for metres; a larger one is an echo
CLIMBING_SHARE = 0.05  # of the drives in which the tags rise and fall
KNOCK_CHANCE = 0.002  # that an anchor was moved during the last ten metres of the drive
MISPLACED, MISPLACED_HEIGHT = 1.3, 0.9  # m, by which it is then off; with a heavy tail
LEAST_MISPLACED = 0.5  # m; less is within what multipath and a drive of ten metres can feign

# The motion without sensors. Each noise is a random walk in one second, until it is learned.
SPEED_NOISE = 0.34  # m/s; fitted
LEAST_SPEED_NOISE = 0.14  # m/s; fitted
TURN_RATE_NOISE = 0.23  # rad/s
MANOEUVRE_RATE = 0.14  # 1/s at which a velocity changes by more than that
MANOEUVRE = 0.46  # m/s and rad/s; fitted
HEIGHT = 0.09  # m by which the tags start above or below their height in the layout; fitted
CLIMB_RATE = 0.0054  # 1/s at which that height starts to vary, as on a ramp or a lift; fitted
LEVEL_RATE = 0.021  # 1/s at which it holds again; fitted
CLIMB = 0.37  # m by which it has changed when that is noticed; fitted
HEIGHT_NOISE = 0.16  # m, while it varies; fitted
HEIGHT_TIME = 40.0  # s in which it then returns to the layout's
SLIDE_RATE = 0.001  # 1/s at which a robot that has rolled starts to move sideways
SLIDE_END_RATE = 0.01  # 1/s at which it rolls again, with no odometry
SLOW_ONSET_TIME = 1.5  # s, as ONSET_TIME, for a slide or a climb, which the ranges barely show
SLIDING_SHARE = 0.1  # the odds of a robot that can move sideways
KIDNAP_COST = 15.0  # nats, for a robot that is set down elsewhere

# The motion sensors and the chassis of a robot that nobody has measured
ODOMETRY_NOISE = 0.0057  # m in one metre of travel, until it is learned; fitted
TURN_NOISE = 0.0051  # rad in one metre or radian, until it is learned; fitted
ODOMETRY_SCALE = 0.011  # of distance; in a small room only this holds the slope; fitted
TURN_SCALE = 0.07  # of turns; the track of skidding wheels is hard to measure
TURN_BIAS = 0.0058  # rad/s; fitted
YAW_DRIFT = 0.01  # rad/m, from wheels of unequal size
GYRO_SCALE = 0.02  # of turns
GYRO_BIAS = 0.02  # rad/s, of a MEMS gyro that was not zeroed
TRAVEL_ANGLE = 0.1  # rad from the base's x axis to the direction of travel
LEVER = 0.075  # m by which the base is ahead of the axle
SLIP_RATE = 0.01  # 1/s at which an axis stops following the odometry
BACKWARD_SLIP = 0.05  # m that it slips against the wheels, on average
GYRO_FAULT_RATE = 1e-5  # 1/s; a gyro does not slip
GRIP_RATE = 0.5  # 1/s at which it follows its sensor again
DRIFT_TIME = 100_000.0  # s in which the constants wander as far as their priors

# Learning the noises. A margin is a factor on the variance that the innovations show, for the part
# that the heavy tail hides.
WHITE_MARGIN = 1.81  # fitted
CORRELATED_MARGIN = 1.29  # fitted
SPEED_MARGIN = 1.8  # fitted
CORRELATED_SAMPLES = 25.0  # independent samples that CORRELATED_ERROR is worth; fitted

# What the model leaves out
LIKELIHOOD_POWER = 0.64  # on the ranges' likelihood, as real errors are not independent; fitted
TEMPER = 0.39  # the power of a hypothesis's probability with which it widens the covariance
COVARIANCE_SCALE = 1.05  # on the filter's own covariance; fitted
SHARED_ERROR = 0.058  # the share of the correlated variance that looks like a shift; fitted
SHARED_EXCESS = 0.16  # the same share of the mean square of the links' present errors; fitted
SHARED_BIAS = 0.25  # each anchor's part in such a shift, as a share of the common bias
START_DOUBT = 0.56  # m by which a start among blocked paths may be off; fitted
PROVING_LENGTH = 2.0  # m of travel with no path blocked, which lessens that doubt by a factor of e

# The batch problem alone
BATCH_ERROR = 0.13  # m; the correlated error starts at this, and is only learned downwards
BATCH_MARGIN = 1.8  # on every variance that it learns
BATCH_POWER = 0.35  # on the ranges' likelihood against the constants' priors
BATCH_WIDER = 1.5  # on the constants' priors, which are narrow to keep a fit from following noise
ANCHOR_PATTERN = 0.04  # m by which an antenna's pattern passes for a shift, either way
LINK_OFFSET = 0.02  # m, of each link, beyond the offsets of its two devices
LINK_SLOPE = 0.005  # of each tag, each anchor and each link; only a calibration fits them
SIGNIFICANT = 4.0  # sigmas beyond which an error is not put down to chance
