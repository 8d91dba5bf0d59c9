"""Every number of the model, for the filter and the batch problem alike.

docs/method.md has the equations. `./run bench --only fit` fits the numbers marked "fitted". It
changes them while running, so read each as `parameters.NAME`. Sizes are standard deviations.
"""

# The constant errors of a radio that nobody has calibrated
OFFSET = 0.11  # m, shared by all links; fitted
SLOPE = 0.011  # of the distance; fitted
DEVICE_OFFSET = 0.026  # m, of each anchor and each tag; fitted
TAG_PATTERN = 0.025  # m, each harmonic of the bearing from a tag
ANCHOR_POSITION = 0.013  # m, from the place in the layout; an anchor's pattern looks the same
DELAY = 0.25  # s by which the ranges are later than the odometry
WIDE = 6.0  # the factor on OFFSET or SLOPE of an unusual radio
WIDE_OFFSET_CHANCE = 0.08  # of such a radio, as one with no antenna delay set
WIDE_SLOPE_CHANCE = 0.02  # of such a radio
CALIBRATED = 0.1  # the share of the radio's constant errors that a calibration leaves

# The errors that change
CORRELATED_ERROR = 0.13  # m, of each link, until it is learned; fitted
RENEWAL_LENGTH = 0.4  # m of travel in which that error is renewed; fitted
RENEWAL_TIME = 3.5  # s in which it is renewed at rest; fitted
TURN_RADIUS = 0.3  # m; a turn of one radian counts as this much travel
MULTIPATH_GROWTH = 0.45  # the share of a long error's square that adds to its variance; fitted
LONG_TAIL = 1.45  # sigmas at which the heavy tail of long ranges starts; fitted
SHORT_TAIL = 3.1  # sigmas, the same for short ranges; fitted
TAIL_PERSISTENCE = 0.3  # the share of a surprise that stays in the link's error; fitted
GROSS_COST = 6.0  # nats; the most that the tail charges, as a gross outlier can have any size

# NLOS
NLOS_SHARE = 0.18  # of the anchors that are heard for the first time
NLOS_RATE = 0.04  # 1/s at which an anchor becomes NLOS suddenly, and as often gradually; fitted
NLOS_PART_RATE = 0.01  # 1/s at which a tag or one link does so suddenly
NLOS_CHANGE_RATE = 0.25  # 1/s at which an NLOS bias jumps
NLOS_END_RATE = 0.35  # 1/s, while driving
NLOS_BIAS = 0.7  # m, the mean
NLOS_BIAS_SIGMA = 0.5  # m
NLOS_LEAST = 0.17  # m; a smaller bias is an ordinary error
NLOS_SHORTFALL = 0.07  # m under NLOS_LEAST that cost a nat a second; the cost grows as the square
NLOS_UNEVEN = 0.38  # the share of a bias by which the links of one device differ
NLOS_DRIFT = 0.025  # m in one second, as a random walk; fitted
NLOS_SCATTER = 0.035  # m of white noise that NLOS adds, until it is learned
NLOS_MOST_SCATTER = 0.2  # m; ranges that scatter more are gross outliers
NLOS_GROWN = 0.28  # m that a gradual bias has reached when it is noticed, and its sigma
ONSET_TIME = 0.67  # s in which a gradual change grows by a factor of e

# Errors in the layout
MISPLACED_CHANCE = 0.01  # of each anchor
EXCHANGE_CHANCE = 0.002  # of each pair
NLOS_LENGTH = 4.0  # m of travel for which a path stays blocked, on average
KNOCK_CHANCE = 0.001  # that an anchor was moved during the last ten metres of the drive
MISPLACED, MISPLACED_HEIGHT = 1.0, 0.6  # m, by which it is then off; with a heavy tail

# The motion without sensors. Each noise is a random walk in one second, until it is learned.
SPEED_NOISE = 0.48  # m/s; fitted
LEAST_SPEED_NOISE = 0.11  # m/s; fitted
TURN_RATE_NOISE = 0.22  # rad/s
MANOEUVRE_RATE = 0.16  # 1/s at which a velocity changes by more than that
MANOEUVRE = 0.5  # m/s and rad/s
HEIGHT = 0.07  # m by which the tags start above or below their height in the layout
HEIGHT_NOISE = 0.085  # m; fitted
HEIGHT_TIME = 10.0  # s in which the height returns to the layout's; fitted
SLIDE_RATE = 0.001  # 1/s at which a robot that has rolled starts to move sideways
SLIDE_END_RATE = 0.01  # 1/s at which it rolls again, with no odometry
SLIDE_ONSET_TIME = 1.5  # s, as ONSET_TIME; it shows only as the heading parts from the travel
SLIDING_SHARE = 0.1  # the odds of a robot that can move sideways
KIDNAP_COST = 15.0  # nats, for a robot that is set down elsewhere

# The motion sensors and the chassis of a robot that nobody has measured
ODOMETRY_NOISE = 0.0045  # m in one metre of travel, until it is learned; fitted
TURN_NOISE = 0.003  # rad in one metre or radian, until it is learned; fitted
ODOMETRY_SCALE = 0.015  # of distance; in a small room only this holds the slope
TURN_SCALE = 0.07  # of turns; the track of skidding wheels is hard to measure
TURN_BIAS = 0.007  # rad/s
YAW_DRIFT = 0.01  # rad/m, from wheels of unequal size
GYRO_SCALE = 0.02  # of turns
GYRO_BIAS = 0.02  # rad/s, of a MEMS gyro that was not zeroed
TRAVEL_ANGLE = 0.1  # rad from the base's x axis to the direction of travel
LEVER = 0.075  # m by which the base is ahead of the axle
SLIP_RATE = 0.01  # 1/s at which an axis stops following the odometry
GYRO_FAULT_RATE = 1e-5  # 1/s; a gyro does not slip
GRIP_RATE = 0.5  # 1/s at which it follows its sensor again
DRIFT_TIME = 100_000.0  # s in which the constants wander as far as their priors

# Learning the noises. A margin is a factor on the variance that the innovations show, for the part
# that the heavy tail hides.
WHITE_MARGIN = 1.55  # fitted
CORRELATED_MARGIN = 1.1  # fitted
SPEED_MARGIN = 1.75  # fitted
HEIGHT_MARGIN = 0.7  # fitted
CORRELATED_SAMPLES = 15.0  # independent samples that CORRELATED_ERROR is worth; fitted

# What the model leaves out
LIKELIHOOD_POWER = 0.7  # on the ranges' likelihood, as real errors are not independent
TEMPER = 0.42  # the power of a hypothesis's probability with which it widens the covariance
COVARIANCE_SCALE = 1.2  # on the filter's own covariance; fitted
SHARED_ERROR = 0.07  # the share of the correlated variance that looks like a shift; fitted
SHARED_EXCESS = 0.13  # the same share of the mean square of the links' present errors; fitted
SHARED_BIAS = 0.24  # each anchor's part in such a shift, as a share of the common bias

# The batch problem alone
BATCH_MARGIN = 1.8  # on every variance that it learns
BATCH_POWER = 0.35  # on the ranges' likelihood against the constants' priors
BATCH_WIDER = 1.5  # on the constants' priors, which are narrow to keep a fit from following noise
ANCHOR_PATTERN = 0.04  # m by which an antenna's pattern passes for a shift, either way
LINK_OFFSET = 0.02  # m, of each link, beyond the offsets of its two devices
LINK_SLOPE = 0.005  # of each tag, each anchor and each link; only a calibration fits them
SIGNIFICANT = 4.0  # sigmas beyond which an error is not put down to chance
