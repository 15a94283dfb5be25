rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1748858681999000072
  duration:
    nanoseconds: 59994699955
  message_count: 8031
  topics_with_message_count:
  - topic_metadata:
      name: /gnss/ionosphere
      type: gnss_att_msgs/msg/Ionosphere
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 256\n  reliability: 1\n  durability:
        1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 1
  - topic_metadata:
      name: /gnss/ephemeris
      type: gnss_att_msgs/msg/Ephemeris
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 256\n  reliability: 1\n  durability:
        1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 20
  - topic_metadata:
      name: /gnss_b/observations
      type: gnss_att_msgs/msg/Observations
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 270
  - topic_metadata:
      name: /gnss_a/fix
      type: sensor_msgs/msg/NavSatFix
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 270
  - topic_metadata:
      name: /gnss_a/observations
      type: gnss_att_msgs/msg/Observations
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 270
  - topic_metadata:
      name: /imu/data_raw
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 6000
  - topic_metadata:
      name: /imu/mag
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability:
        2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec:
        9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n    sec: 9223372036\n
        \   nsec: 854775807\n  liveliness: 1\n  avoid_ros_namespace_conventions: false\n"
    message_count: 1200
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - demo_0.mcap
  files:
  - path: demo_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1748858681999000072
    duration:
      nanoseconds: 59994699955
    message_count: 8031
