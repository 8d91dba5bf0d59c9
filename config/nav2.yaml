# uwb_pose in place of AMCL, beside your own bringup. nav2.launch.py does not read this file.

# Pass this file to uwb_pose as params_file:=FILE.
/**/uwb_estimator:
  ros__parameters:
    tf: map_to_odom
    odometry: odom  # the topic of your base's nav_msgs/Odometry; it bridges gaps in the ranges
    filter: true  # with no odometry topic, the noise of each batch would shake the global plan
    transform_tolerance: 1.0  # a longer gap in the poses aborts the goal
    dead_reckoning_timeout: 20.0
    # state_file: ~/.ros/uwb_pose/state.yaml  # keeps a single tag's heading across restarts
    map_frame: map
    odom_frame: odom
    base_frame: base_link
    anchor_frame_in_map: [0.0, 0.0, 0.0]

# Your own Nav2 parameters must agree with these. They are not a whole Nav2 configuration.
bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link

behavior_server:
  ros__parameters:
    global_frame: map  # on Humble, odom
    local_frame: odom  # not on Humble
    robot_base_frame: base_link

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      transform_tolerance: 0.3

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom  # smooth, whatever the UWB pose does
      robot_base_frame: base_link
