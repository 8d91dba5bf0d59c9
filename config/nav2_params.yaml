# Nav2 for a small differential robot, as nav2.launch.py starts it. That file adds the frames, the
# topics, the costmaps' layers and the window. Put what you change in a file of your own, and pass
# it as nav2_params_file:=FILE.
# The planner, the behaviours and the checkers are Nav2's defaults, whose plugin names differ
# between distributions.

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    failure_tolerance: 0.3
    progress_checker:
      required_movement_radius: 0.3
      movement_time_allowance: 15.0  # it includes turning about on the spot
    goal_checker:
      xy_goal_tolerance: 0.2
      yaw_goal_tolerance: 0.25
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.4
      lookahead_dist: 0.6
      use_rotate_to_heading: true
      rotate_to_heading_angular_vel: 1.0
      transform_tolerance: 0.3

local_costmap:
  local_costmap:
    ros__parameters: &costmap
      update_frequency: 5.0
      publish_frequency: 2.0
      rolling_window: true
      width: 3
      height: 3
      resolution: 0.05
      robot_radius: 0.22
      initial_transform_timeout: 86400.0  # s; the base may come up late, and Nav2 tries only once
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 0.6
        cost_scaling_factor: 3.0
      obstacle_layer:  # with scan:=
        plugin: nav2_costmap_2d::ObstacleLayer
        observation_sources: scan
        scan: {data_type: LaserScan, marking: true, clearing: true, max_obstacle_height: 2.0}

global_costmap:
  global_costmap:
    ros__parameters:
      <<: *costmap
      update_frequency: 1.0
      publish_frequency: 1.0
      rolling_window: false
      track_unknown_space: true
      static_layer:  # with map:=
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true

behavior_server:
  ros__parameters:
    transform_tolerance: 0.3

velocity_smoother:
  ros__parameters:
    max_velocity: [0.4, 0.0, 1.5]
    min_velocity: [-0.2, 0.0, -1.5]
    max_accel: [1.0, 0.0, 3.2]
    max_decel: [-1.0, 0.0, -3.2]

bt_navigator:
  ros__parameters:
    # In ms. Nav2's own are too short for a small computer.
    default_server_timeout: 500
    wait_for_service_timeout: 5000
