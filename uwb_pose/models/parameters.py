"""Every number of the model, for the filter and the batch problem alike.

docs/method.md has the equations. A number marked "fitted" comes from `./run bench fit`, which
changes it while running, so read it as `parameters.NAME`. Sizes are standard deviations.
"""

# The constant errors of a radio that nobody has calibrated
OFFSET = 0.1  # m, shared by all links; fitted
SLOPE = 0.01  # of the distance; fitted
DEVICE_OFFSET = 0.03  # m, of each anchor and each tag; fitted
TAG_PATTERN = 0.035  # m, each harmonic of the bearing from a tag
ANCHOR_POSITION = 0.015  # m, from the place in the layout; an anchor's pattern looks the same
DELAY = 0.05  # s by which the ranges are later than the odometry
WIDE = 10.0  # the factor on OFFSET, SLOPE, DEVICE_OFFSET or DELAY of an unusual radio
WIDE_CHANCE = 0.02  # of each of those four
CALIBRATED = 0.1  # the share of the radio's constant errors that a calibration leaves

# The errors that change
CORRELATED_ERROR = 0.11  # m, of each link, until it is learned; fitted
RENEWAL_LENGTH = 0.4  # m of travel in which that error is renewed; fitted
RENEWAL_TIME = 4.0  # s in which it is renewed at rest; fitted
TURN_RADIUS = 0.3  # m; a turn of one radian counts as this much travel
MULTIPATH_GROWTH = 0.65  # the share of a long error's square that adds to its variance; fitted
LONG_TAIL = 1.3  # sigmas at which the heavy tail of long ranges starts; fitted
SHORT_TAIL = 3.0  # sigmas, the same for short ranges; fitted
TAIL_PERSISTENCE = 0.22  # the share of a surprise that stays in the link's error; fitted
GROSS_COST = 6.0  # nats; the most that the tail charges, as a gross outlier can have any size

# NLOS
NLOS_SHARE = 0.1  # of the anchors that are heard for the first time
NLOS_RATE = 0.03  # 1/s at which a device becomes NLOS suddenly, and as often gradually; fitted
NLOS_CHANGE_RATE = 0.5  # 1/s at which its bias jumps, or a long correlated error turns out NLOS
NLOS_END_RATE = 0.25  # 1/s
NLOS_BIAS = 0.7  # m, the mean
NLOS_BIAS_SIGMA = 0.5  # m
NLOS_LEAST = 0.15  # m; a smaller bias is an ordinary error
NLOS_SHORTFALL = 0.07  # m under NLOS_LEAST that cost a nat a second; the cost grows as the square
NLOS_UNEVEN = 0.3  # the share of a bias by which the links of one device differ
NLOS_DRIFT = 0.03  # m in one second, as a random walk; fitted
NLOS_SCATTER = 0.04  # m of white noise that NLOS adds, until it is learned
NLOS_GROWN = 0.2  # m that a gradual bias has reached when it is noticed, and its sigma
ONSET_TIME = 0.3  # s in which a gradual change grows by a factor of e

# The motion without sensors. Each noise is a random walk in one second, until it is learned.
SPEED_NOISE = 0.45  # m/s; fitted
LEAST_SPEED_NOISE = 0.12  # m/s; fitted
TURN_RATE_NOISE = 0.22  # rad/s
MANOEUVRE_RATE = 0.3  # 1/s at which a velocity changes by more than that
MANOEUVRE = 0.5  # m/s and rad/s
HEIGHT = 0.04  # m by which the tags start above or below their height in the layout
HEIGHT_NOISE = 0.07  # m; fitted
HEIGHT_TIME = 17.0  # s in which the height returns to the layout's; fitted
SLIDE_RATE = 0.001  # 1/s at which a robot that has rolled starts to move sideways
KIDNAP_COST = 12.0  # nats, for a robot that is set down elsewhere

# The motion sensors and the chassis of a robot that nobody has measured
ODOMETRY_NOISE = 0.006  # m in one metre of travel, until it is learned; fitted
TURN_NOISE = 0.003  # rad in one metre or radian, until it is learned; fitted
ODOMETRY_SCALE = 0.015  # of distance; in a small room only this holds the slope
TURN_SCALE = 0.1  # of turns; the track of skidding wheels is hard to measure
TURN_BIAS = 0.01  # rad/s
YAW_DRIFT = 0.02  # rad/m, from wheels of unequal size
GYRO_SCALE = 0.02  # of turns
GYRO_BIAS = 0.02  # rad/s, of a MEMS gyro that was not zeroed
TRAVEL_ANGLE = 0.1  # rad from the base's x axis to the direction of travel
LEVER = 0.15  # m by which the base is ahead of the axle
SLIP_RATE = 0.01  # 1/s at which an axis stops following the odometry
GYRO_FAULT_RATE = 1e-5  # 1/s; a gyro does not slip
GRIP_RATE = 0.5  # 1/s at which it follows its sensor again
DRIFT_TIME = 100_000.0  # s in which the constants of the radio and the robot are renewed
