# robot_localization on gnss-att's output: a smooth odom -> base_link, and map -> odom from GNSS.
#
#   ros2 run robot_localization ekf_node --ros-args -r __node:=ekf_odom -r odometry/filtered:=odometry/local --params-file FILE
#   ros2 run robot_localization ekf_node --ros-args -r __node:=ekf_map -r odometry/filtered:=odometry/global --params-file FILE
#
# Set frames.publish_tf to false in the rig: base_link can have only one parent. No navsat_transform_node is needed,
# since `odometry` is in the map already, and no declination or yaw offset, since yaw is ENU to true north.
#
# Each quantity is fused once. imu/data gives the attitude, because it goes on when GNSS is lost. Accelerations are
# left out, as the velocity holds them already. Add wheel or visual odometry as odom1.

/**/ekf_odom:
  ros__parameters:
    frequency: 50.0
    world_frame: odom
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link

    imu0: imu/data
    imu0_queue_size: 20
    imu0_config: [false, false, false,  # x, y, z
                  true,  true,  true,   # roll, pitch, yaw
                  false, false, false,  # velocity
                  true,  true,  true,   # angular rate
                  false, false, false]  # acceleration

    odom0: odometry
    odom0_queue_size: 20
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  true,
                   false, false, false,
                   false, false, false]

/**/ekf_map:
  ros__parameters:
    frequency: 50.0
    world_frame: map
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link

    imu0: imu/data
    imu0_queue_size: 20
    imu0_config: [false, false, false,
                  true,  true,  true,
                  false, false, false,
                  true,  true,  true,
                  false, false, false]

    odom0: odometry
    odom0_queue_size: 20
    odom0_config: [true,  true,  true,
                   false, false, false,
                   true,  true,  true,
                   false, false, false,
                   false, false, false]
