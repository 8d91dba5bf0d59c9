api:
  CorrectorSettings:
  - [window, POSITIONAL_OR_KEYWORD, '10']
  - [max_speed, POSITIONAL_OR_KEYWORD, '2.0']
  - [rate, POSITIONAL_OR_KEYWORD, '0.0']
  - [margin, POSITIONAL_OR_KEYWORD, '0.1']
  - [max_range, POSITIONAL_OR_KEYWORD, '0.0']
  - [hold_time, POSITIONAL_OR_KEYWORD, '0.15']
  - [fill, POSITIONAL_OR_KEYWORD, 'False']
  EstimatorSettings:
  - [method, POSITIONAL_OR_KEYWORD, '''gn-uls''']
  - [robust, POSITIONAL_OR_KEYWORD, 'True']
  - [filter, POSITIONAL_OR_KEYWORD, 'False']
  - [pool, POSITIONAL_OR_KEYWORD, '1']
  - [deadline, POSITIONAL_OR_KEYWORD, '0.02']
  - [max_position_sigma, POSITIONAL_OR_KEYWORD, '0.5']
  - [max_yaw_sigma, POSITIONAL_OR_KEYWORD, '0.8']
  Layout:
  - [anchors, POSITIONAL_OR_KEYWORD, required]
  - [tags, POSITIONAL_OR_KEYWORD, required]
  - [frame_id, KEYWORD_ONLY, '''map''']
  - [base_height, KEYWORD_ONLY, '0.0']
  - [swap_roles, KEYWORD_ONLY, 'False']
  NoPoseError:
  - [reason, POSITIONAL_OR_KEYWORD, required]
  - [detail, POSITIONAL_OR_KEYWORD, required]
  Odometry:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [x, POSITIONAL_OR_KEYWORD, required]
  - [y, POSITIONAL_OR_KEYWORD, required]
  - [yaw, POSITIONAL_OR_KEYWORD, required]
  Pose:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [x, POSITIONAL_OR_KEYWORD, required]
  - [y, POSITIONAL_OR_KEYWORD, required]
  - [yaw, POSITIONAL_OR_KEYWORD, required]
  - [covariance, POSITIONAL_OR_KEYWORD, required]
  - [ranges, POSITIONAL_OR_KEYWORD, required]
  - [distrusted, POSITIONAL_OR_KEYWORD, ()]
  - [velocity, POSITIONAL_OR_KEYWORD, None]
  - [velocity_covariance, POSITIONAL_OR_KEYWORD, None]
  Position:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [x, POSITIONAL_OR_KEYWORD, required]
  - [y, POSITIONAL_OR_KEYWORD, required]
  - [covariance, POSITIONAL_OR_KEYWORD, required]
  Ranges:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [tag, POSITIONAL_OR_KEYWORD, required]
  - [anchor, POSITIONAL_OR_KEYWORD, required]
  - [range, POSITIONAL_OR_KEYWORD, required]
  - [sigma, POSITIONAL_OR_KEYWORD, None]
  - [first_path_db, POSITIONAL_OR_KEYWORD, None]
  - [received_db, POSITIONAL_OR_KEYWORD, None]
  Solver:
  - [layout, POSITIONAL_OR_KEYWORD, required]
  - [method, POSITIONAL_OR_KEYWORD, '''gn-uls''']
  Tracker:
  - [layout, POSITIONAL_OR_KEYWORD, required]
  - [calibration, POSITIONAL_OR_KEYWORD, None]
  - [corrector, POSITIONAL_OR_KEYWORD, None]
  - [estimator, POSITIONAL_OR_KEYWORD, None]
  - [odometry, KEYWORD_ONLY, 'False']
  - [gyro, KEYWORD_ONLY, 'False']
  Trajectory:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [x, POSITIONAL_OR_KEYWORD, required]
  - [y, POSITIONAL_OR_KEYWORD, required]
  - [yaw, POSITIONAL_OR_KEYWORD, required]
  - [covariance, POSITIONAL_OR_KEYWORD, None]
  TurnRate:
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [yaw_rate, POSITIONAL_OR_KEYWORD, required]
  UwbPoseError: []
  load_calibration:
  - [path, POSITIONAL_OR_KEYWORD, required]
  load_layout:
  - [path, POSITIONAL_OR_KEYWORD, required]
  read_gyro:
  - [path, POSITIONAL_OR_KEYWORD, required]
  - [topic, POSITIONAL_OR_KEYWORD, None]
  read_odometry:
  - [path, POSITIONAL_OR_KEYWORD, required]
  - [topic, POSITIONAL_OR_KEYWORD, None]
  - [body, KEYWORD_ONLY, None]
  - [up, KEYWORD_ONLY, None]
  read_ranges:
  - [path, POSITIONAL_OR_KEYWORD, required]
  - [layout, POSITIONAL_OR_KEYWORD, None]
  - [topic, KEYWORD_ONLY, None]
  - [tag, KEYWORD_ONLY, None]
  - [columns, KEYWORD_ONLY, None]
  - [dropped, KEYWORD_ONLY, None]
  - [progress, KEYWORD_ONLY, None]
  Solver.solve:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [ranges, POSITIONAL_OR_KEYWORD, required]
  Solver.solve_many:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [time, POSITIONAL_OR_KEYWORD, required]
  - [ranges, POSITIONAL_OR_KEYWORD, required]
  - [sigma, POSITIONAL_OR_KEYWORD, required]
  Tracker.track:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [source, POSITIONAL_OR_KEYWORD, required]
  - [odometry, KEYWORD_ONLY, ()]
  - [gyro, KEYWORD_ONLY, ()]
  Tracker.why_no_pose:
  - [self, POSITIONAL_OR_KEYWORD, required]
  Trajectory.from_poses:
  - [poses, POSITIONAL_OR_KEYWORD, required]
  Tracker.locate:
  - [self, POSITIONAL_OR_KEYWORD, required]
  - [source, POSITIONAL_OR_KEYWORD, required]
  - [odometry, KEYWORD_ONLY, ()]
  - [gyro, KEYWORD_ONLY, ()]
  Tracker.problems:
  - [self, POSITIONAL_OR_KEYWORD, required]
commands:
  track:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --duration:
      required: false
      takes_value: true
      default: inf
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --tag:
      required: false
      takes_value: true
      default: None
      choices: []
    --columns:
      required: false
      takes_value: true
      default: None
      choices: []
    --baud:
      required: false
      takes_value: true
      default: '921600'
      choices: []
    --layout:
      required: true
      takes_value: true
      default: None
      choices: []
    --calibration:
      required: false
      takes_value: true
      default: None
      choices: []
    -o:
      required: false
      takes_value: true
      default: None
      choices: []
    --output:
      required: false
      takes_value: true
      default: None
      choices: []
    --positions:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --smooth:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --odometry:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --body:
      required: false
      takes_value: true
      default: None
      choices: []
    --up:
      required: false
      takes_value: true
      default: None
      choices: [y, z]
    --method:
      required: false
      takes_value: true
      default: gn-uls
      choices: [dac, gn-dac, gn-sdp, gn-uls, gtrs, ml, uls]
    --robust:
      required: false
      takes_value: false
      default: 'True'
      choices: []
    --no-robust:
      required: false
      takes_value: false
      default: 'True'
      choices: []
    --filter:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --pool:
      required: false
      takes_value: true
      default: '1'
      choices: []
    --deadline:
      required: false
      takes_value: true
      default: '0.02'
      choices: []
    --max-position-sigma:
      required: false
      takes_value: true
      default: '0.5'
      choices: []
    --max-yaw-sigma:
      required: false
      takes_value: true
      default: '0.8'
      choices: []
    --window:
      required: false
      takes_value: true
      default: '10'
      choices: []
    --max-speed:
      required: false
      takes_value: true
      default: '2.0'
      choices: []
    --rate:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --margin:
      required: false
      takes_value: true
      default: '0.1'
      choices: []
    --max-range:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --hold-time:
      required: false
      takes_value: true
      default: '0.15'
      choices: []
    --fill:
      required: false
      takes_value: false
      default: 'False'
      choices: []
  record:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --duration:
      required: false
      takes_value: true
      default: inf
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --tag:
      required: false
      takes_value: true
      default: None
      choices: []
    --columns:
      required: false
      takes_value: true
      default: None
      choices: []
    --baud:
      required: false
      takes_value: true
      default: '921600'
      choices: []
    --layout:
      required: false
      takes_value: true
      default: None
      choices: []
    -o:
      required: true
      takes_value: true
      default: None
      choices: []
    --output:
      required: true
      takes_value: true
      default: None
      choices: []
  simulate:
    --layout:
      required: true
      takes_value: true
      default: None
      choices: []
    --from:
      required: false
      takes_value: true
      default: None
      choices: []
    --truth:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry:
      required: false
      takes_value: true
      default: None
      choices: []
    --frame:
      required: false
      takes_value: true
      default: node_frame4
      choices: [anchor_frame0, node_frame2, node_frame3, node_frame4, node_frame5, tag_frame0]
    --link:
      required: false
      takes_value: true
      default: None
      choices: []
    --duration:
      required: false
      takes_value: true
      default: inf
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --tag:
      required: false
      takes_value: true
      default: None
      choices: []
    --columns:
      required: false
      takes_value: true
      default: None
      choices: []
    --rate:
      required: false
      takes_value: true
      default: '50.0'
      choices: []
    --speed:
      required: false
      takes_value: true
      default: '0.5'
      choices: []
    --noise:
      required: false
      takes_value: true
      default: '0.03'
      choices: []
    --bias:
      required: false
      takes_value: true
      default: '0.02'
      choices: []
    --outliers:
      required: false
      takes_value: true
      default: '0.005'
      choices: []
    --dropouts:
      required: false
      takes_value: true
      default: '0.01'
      choices: []
    --seed:
      required: false
      takes_value: true
      default: '0'
      choices: []
    --blocked:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
  survey:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --layout:
      required: true
      takes_value: true
      default: None
      choices: []
    -o:
      required: true
      takes_value: true
      default: None
      choices: []
    --output:
      required: true
      takes_value: true
      default: None
      choices: []
    --calibration-output:
      required: false
      takes_value: true
      default: None
      choices: []
    --distance:
      required: false
      takes_value: true
      default: '[]'
      choices: []
    --anticlockwise:
      required: false
      takes_value: true
      default: '[]'
      choices: []
    --plot:
      required: false
      takes_value: true
      default: None
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --tag:
      required: false
      takes_value: true
      default: None
      choices: []
    --columns:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --body:
      required: false
      takes_value: true
      default: None
      choices: []
    --up:
      required: false
      takes_value: true
      default: None
      choices: [y, z]
  calibrate:
    '#1':
      required: false
      takes_value: true
      default: '[]'
      choices: []
    --layout:
      required: true
      takes_value: true
      default: None
      choices: []
    -o:
      required: true
      takes_value: true
      default: None
      choices: []
    --output:
      required: true
      takes_value: true
      default: None
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --tag:
      required: false
      takes_value: true
      default: None
      choices: []
    --columns:
      required: false
      takes_value: true
      default: None
      choices: []
    --truth:
      required: false
      takes_value: true
      default: None
      choices: []
    --time-offset:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --truth-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --body:
      required: false
      takes_value: true
      default: None
      choices: []
    --up:
      required: false
      takes_value: true
      default: None
      choices: [y, z]
    --parked:
      required: false
      takes_value: true
      default: None
      choices: []
    --sideways:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --model:
      required: false
      takes_value: true
      default: full
      choices: [full, linear]
    --plot:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry:
      required: false
      takes_value: true
      default: None
      choices: []
    --odometry-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro:
      required: false
      takes_value: true
      default: None
      choices: []
    --gyro-topic:
      required: false
      takes_value: true
      default: None
      choices: []
  evaluate:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --truth:
      required: true
      takes_value: true
      default: None
      choices: []
    --time-offset:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --truth-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --body:
      required: false
      takes_value: true
      default: None
      choices: []
    --up:
      required: false
      takes_value: true
      default: None
      choices: [y, z]
    --yaw-offset:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --cell:
      required: false
      takes_value: true
      default: '0.1'
      choices: []
    --json:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --plot:
      required: false
      takes_value: true
      default: None
      choices: []
  plan:
    --layout:
      required: true
      takes_value: true
      default: None
      choices: []
    --plot:
      required: false
      takes_value: true
      default: None
      choices: []
    --area:
      required: false
      takes_value: true
      default: None
      choices: []
    --sigma:
      required: false
      takes_value: true
      default: '0.05'
      choices: []
    --yaw-deg:
      required: false
      takes_value: true
      default: '5.0'
      choices: []
    --odometry:
      required: false
      takes_value: false
      default: 'False'
      choices: []
    --drift-deg:
      required: false
      takes_value: true
      default: '1.0'
      choices: []
    --nearest-four:
      required: false
      takes_value: false
      default: 'False'
      choices: []
  align:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --slam:
      required: true
      takes_value: true
      default: None
      choices: []
    --time-offset:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --slam-topic:
      required: false
      takes_value: true
      default: None
      choices: []
    --body:
      required: false
      takes_value: true
      default: None
      choices: []
    --up:
      required: false
      takes_value: true
      default: None
      choices: [y, z]
  doctor:
    '#1':
      required: true
      takes_value: true
      default: None
      choices: []
    --layout:
      required: false
      takes_value: true
      default: None
      choices: []
    --calibration:
      required: false
      takes_value: true
      default: None
      choices: []
    --duration:
      required: false
      takes_value: true
      default: '5.0'
      choices: []
    --baud:
      required: false
      takes_value: true
      default: '921600'
      choices: []
    --window:
      required: false
      takes_value: true
      default: '10'
      choices: []
    --max-speed:
      required: false
      takes_value: true
      default: '2.0'
      choices: []
    --rate:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --margin:
      required: false
      takes_value: true
      default: '0.1'
      choices: []
    --max-range:
      required: false
      takes_value: true
      default: '0.0'
      choices: []
    --hold-time:
      required: false
      takes_value: true
      default: '0.15'
      choices: []
    --fill:
      required: false
      takes_value: false
      default: 'False'
      choices: []
launch_arguments: {ports: '', baud: '', layout: '', calibration: '', odometry: '', gyro: '', params_file: '',
  filter: '', tf: '', use_sim_time: '', namespace: '', shared_tf: 'false', driver: 'true', nlink_topics: '',
  composed: 'true', sim: 'false', blocked: '', rviz: 'false'}
range_array: [std_msgs/Header header, 'uint32[] tag', 'uint32[] anchor', 'float32[] range', 'float32[]
    sigma', 'float32[] first_path_db', 'float32[] received_db']
parameters:
  uwb_driver: {layout: '', ports: '', baud: 921600}
  uwb_calibration: {layout: '', calibration: '', window: 10, max_speed: 2.0, rate: 0.0, margin: 0.1, max_range: 0.0,
    hold_time: 0.15, fill: false, nlink_topics: ''}
  uwb_estimator:
    layout: ''
    calibration: ''
    odometry: ''
    gyro: ''
    method: gn-uls
    robust: true
    filter: false
    pool: 1
    deadline: 0.02
    max_position_sigma: 0.5
    max_yaw_sigma: 0.8
    tf: map_to_base
    map_frame: ''
    odom_frame: odom
    base_frame: base_link
    transform_tolerance: 0.2
    anchor_frame_in_map: [0.0, 0.0, 0.0]
topics: {/uwb/ranges_raw: uwb_pose/msg/RangeArray, /uwb/ranges: uwb_pose/msg/RangeArray, /uwb/pose: geometry_msgs/msg/PoseStamped,
  /uwb/pose_with_covariance: geometry_msgs/msg/PoseWithCovarianceStamped, /uwb/path: nav_msgs/msg/Path,
  /uwb/markers: visualization_msgs/msg/MarkerArray, /diagnostics: diagnostic_msgs/msg/DiagnosticArray,
  /tf: tf2_msgs/msg/TFMessage, /tf_static: tf2_msgs/msg/TFMessage,
  /uwb/odometry: nav_msgs/msg/Odometry, /uwb/position: geometry_msgs/msg/PointStamped}
