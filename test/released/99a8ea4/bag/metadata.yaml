rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 180000000
  files:
  - duration:
      nanoseconds: 180000000
    message_count: 10
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1700000010000000000
  message_count: 10
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000010000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 10
    topic_metadata:
      name: /uwb/ranges_raw
      offered_qos_profiles: ''
      serialization_format: cdr
      type: uwb_pose/msg/RangeArray
      type_description_hash: 
        RIHS01_ccb7ed620da3c9455fc4753480bff5b6f47696b5a470beb2c726bc4bb245f82e
  version: 8
