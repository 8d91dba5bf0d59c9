# Fuses the UWB pose with wheel odometry. docs/robot_localization.md has the commands.
# Both uwb_pose and ekf_node read this file.
# Start ekf_node after wait_for_pose: until the first UWB pose, it puts the robot at (0, 0).

/**/uwb_estimator:
  ros__parameters:
    tf: none       # the EKF sends map -> odom
    filter: false  # it wants independent measurements

/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    reset_on_time_jump: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    publish_tf: true
    transform_time_offset: 0.1
    print_diagnostics: true  # or its frequency check stands at ERROR on /diagnostics

    # The order is x, y, z, roll, pitch, yaw; then their rates; then the three accelerations.
    pose0: uwb/pose_with_covariance
    pose0_config: [true,  true,  false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false
    pose0_queue_size: 10

    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true,  true,  false, false, false, true,
                   false, false, false]
    odom0_queue_size: 10
