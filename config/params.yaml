# Every parameter, at its default. Copy this file and pass it as params_file:=FILE.
# A launch argument that you give wins over it. docs/ros.md says which can change while running.

/**:
  ros__parameters:
    layout: ""       # where the anchors and the tags are; only the driver works without
    calibration: ""  # the file that `uwb-pose calibrate` wrote, if any

/**/uwb_driver:
  ros__parameters:
    ports: ""    # the serial ports, as a list or comma-separated; a missing one is waited for
    # Or linktrack, dwm1001, dw1000, mauwb, trek1000, dwm3001.
    radio: auto  # auto never writes to a port, so a silent DWM1001 must be named
    tags: ""     # each port's tag, for radios that name none; empty for the layout's in order
    # baud: 921600  # the devices' baud rate; unless it is given, the others are tried too

/**/uwb_calibration:
  ros__parameters:
    window: 10       # k, the ranges in the outlier window; 0 turns it off
    max_speed: 2.0   # v_max, the fastest that a tag moves, in m/s
    rate: 0.0        # the ranging rate in Hz; 0 measures it
    margin: 0.1      # the window's allowance for noise, in m
    max_range: 0.0   # the longest possible range in m; 0 is the anchors' span plus 100 m
    hold_time: 0.15  # a range that repeats for this many seconds is held, not measured; 0 keeps it
    fill: false      # replace a rejected range by the mean of the last three, as the paper does
    nlink_topics: ""  # the topics of the vendor's driver, to take in place of uwb/ranges_raw
    ask_for_calibration: true  # warn if there is none

/**/uwb_estimator:
  ros__parameters:
    odometry: ""  # a topic of nav_msgs/Odometry, from the wheels
    gyro: ""      # a topic of sensor_msgs/Imu
    initial_pose: ""  # [x, y, yaw] of the robot in map_frame, at the start, in m and rad
    state_file: ""    # where the pose is kept across restarts

    method: gn-uls           # or uls, dac, gn-dac, gtrs, gn-sdp, ml
    robust: true             # use only the ranges that the tracker trusts; off is the plain method
    filter: false            # publish the tracker's pose; leave it off when the poses feed a fusion filter
    pool: 1                  # T, the batches pooled into each pose of a robot that stands still
    deadline: 0.02           # seconds to wait for a tag after it was due
    max_position_sigma: 0.5  # withhold a pose whose position is less certain than this, in m
    max_yaw_sigma: 0.8       # withhold a pose whose yaw is less certain than this, in rad
    dead_reckoning_timeout: 0.0  # seconds with no usable range after which the poses stop; 0 is no limit

    tf: map_to_base           # or none; map_to_odom for a robot with odometry
    map_frame: ""             # the frame of the poses; empty for the layout's frame_id
    odom_frame: odom          # the odometry's frame, for map_to_odom
    base_frame: base_link     # the robot's frame, in which the layout gives the tags
    transform_tolerance: 0.2  # seconds by which map_to_odom is stamped ahead
    # x, y and yaw of the layout's frame in map_frame, as `uwb-pose align` prints them.
    # Give all three a decimal point: ROS refuses a list of mixed types.
    anchor_frame_in_map: [0.0, 0.0, 0.0]
