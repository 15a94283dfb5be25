"""Every warning code, with its cause and its remedy. `gnss-att warnings` and docs/warnings.md are made from this.

A code keeps its name for good. One that blames a sensor starts with that sensor's name.
"""

from typing import NamedTuple


class Advice(NamedTuple):
    cause: str
    remedy: str


BY_SUBJECT = {
    "The GNSS compass and the sky": {
        "antennas_swapped": Advice(
            "The baseline points opposite to the heading that the motion, the IMU or the magnetometer gives.",
            "Exchange the cables, or `antenna_a` and `antenna_b`. If they are right, check the sensors' `rpy_deg`.",
        ),
        "baseline_direction": Advice(
            "The antennas' direction differs from the rig's. The filter allows for a small angle, and gives no "
            "heading at a large one.",
            "Run `calibrate baseline`, or correct `antenna_a`, `antenna_b` or `imu.rpy_deg`.",
        ),
        "baseline_invalid": Advice(
            "A fixed baseline has impossible values or no covariance, and is left out.",
            "Check the node that publishes it.",
        ),
        "baseline_length": Advice(
            "The phases give another distance between the antennas than the rig.",
            "Correct `antenna_a` and `antenna_b`; `calibrate baseline` measures them. The distance must be 0.2 to 10 "
            "m.",
        ),
        "baseline_moved": Advice(
            "The fixes have turned, and the gyros have not. They are left out.",
            "Check whether an antenna or the IMU has been knocked.",
        ),
        "epochs_unpaired": Advice(
            "Many epochs of one receiver have no partner at the other.", "Run both at one rate, and check their links."
        ),
        "few_fixes": Advice(
            "Under half of the epochs are fixed.",
            "Give the antennas an open sky and ground planes, and use more systems or bands.",
        ),
        "few_satellites": Advice(
            "The antennas have under five satellites in common.", "Go into the open, and check the antennas' cables."
        ),
        "heading_disputed": Advice(
            "The antennas and the magnetometer disagree, so there is no heading until motion decides.",
            "Check the antennas' order and `mag.rpy_deg`, or carry the vehicle to and fro.",
        ),
        "heading_drifting": Advice(
            "With no fix, the gyros and the magnetic field have drifted over 15° apart. The heading's σ spans both.",
            "Get the fix back, or accelerate so that the motion decides. Then check the IMU and the iron near by.",
        ),
        "heading_reset": Advice(
            "The fixes kept disagreeing with a heading that nothing had confirmed, so it jumped to theirs.",
            "None if it happens once at the start. Otherwise run `doctor`.",
        ),
        "heading_unstable": Advice(
            "With no fix, the IMU and the positions have differed on the heading by 45°, or repeatedly by 15°. Nothing "
            "says which is wrong, so there is no heading.",
            "Check the signs and the scale of the IMU's axes, and that the positions are on its clock.",
        ),
        "no_antennas": Advice(
            "There are two receivers, and the rig does not place their antennas.", "Give `antenna_a` and `antenna_b`."
        ),
        "no_ephemeris": Advice(
            "No ephemeris lies within four hours of the observations.",
            "Give a navigation file of that day, or let a receiver send its orbits.",
        ),
        "no_phase": Advice(
            "A receiver gives ranges, and never a carrier phase.",
            "Switch its phase on, or convert its log with the phase.",
        ),
        "same_observations": Advice(
            "A and B have been the same data from the first epoch.", "Give each antenna its own file, port or topic."
        ),
        "time_tags": Advice(
            "Epochs with the same time tag were measured at different times.",
            "Give each epoch the GPS time at which it was measured.",
        ),
        "weak_antenna": Advice(
            "One antenna's signals are 8 dB below the other's.",
            "Check its cable and supply. Keep it away from USB 3 and transmitters.",
        ),
    },
    "Positions": {
        "displacement_invalid": Advice(
            "A displacement of antenna A has impossible values or no covariance, and is left out.",
            "Check the node that publishes it.",
        ),
        "position_frozen": Advice(
            "A position source repeats one value while the vehicle moves, and is left out.",
            "Check its receiver and its driver.",
        ),
        "position_inconsistent": Advice(
            "An input position disagrees with antenna A's own carrier phases or code position. Our own solution "
            "takes over.",
            "Check that it is antenna A's. Check its stamps, its RTK fix, its base and its height's datum.",
        ),
        "position_invalid": Advice(
            "A position has impossible values or no covariance, and is left out.", "Check the driver or the file."
        ),
        "position_jump": Advice(
            "The position stepped, and nothing shows which side is right. The σ spans both.",
            "Check its RTK fix. Give antenna A's raw observations, which can decide.",
        ),
        "position_late": Advice(
            "An input position's stamps are off the time at which it was measured.",
            "Stamp it with the time of its epoch, and not of its arrival.",
        ),
        "position_reset": Advice(
            "The positions stepped against the IMU, and our position followed.",
            "None if the source had just started or got its RTK fix. Otherwise check it.",
        ),
        "position_spoofed": Advice(
            "Both antennas hear one transmitter: a spoofer, a repeater, or one antenna that feeds both receivers. "
            "GNSS is left out.",
            "Give each receiver its own antenna, and leave the area.",
        ),
        "velocity_invalid": Advice(
            "A velocity has impossible values or no covariance, and is left out.", "Check the driver or the file."
        ),
    },
    "The IMU": {
        "imu_accelerometer": Advice(
            "The accelerometer's bias is far beyond its model's, and σ is raised for that.",
            "Check its scale and range, and calibrate it.",
        ),
        "imu_bias_step": Advice(
            "A bias changed by more than a sound IMU's does, or the IMU turned on its mount. The σ allows for it.",
            "Check the IMU's supply, temperature and mount.",
        ),
        "imu_clock_step": Advice(
            "The IMU's stamps stepped against GNSS time. The filter allows for it.",
            "Check how its driver stamps the samples.",
        ),
        "imu_dead": Advice(
            "An axis or a whole sensor gives one value while the vehicle moves. The IMU is left out until it recovers.",
            "Check its driver, bus and supply.",
        ),
        "imu_frozen": Advice(
            "The gyros or the accelerometers repeat one sample. The IMU is left out until it recovers.",
            "Check its driver, bus and supply.",
        ),
        "imu_gap": Advice(
            "Samples are missing. Up to a second is bridged, and after more the filter aligns anew.",
            "Check the IMU's link, and the computer's load.",
        ),
        "imu_held_samples": Advice(
            "Each value is repeated for many samples.", "Publish at the sensor's own rate, and check its bus."
        ),
        "imu_incomplete": Advice(
            "The bag's only `Imu` topic marks its gyro or accelerometer as absent.", "Record the driver's raw topic."
        ),
        "imu_inconsistent": Advice(
            "The IMU keeps contradicting the carrier phases, and is left out until it agrees again.",
            "Check its scale, its axes' signs, its stamps and its mount.",
        ),
        "imu_invalid": Advice(
            "A sample is empty, not a number, or far beyond the sensor's range, and is left out.",
            "Check the driver and its units.",
        ),
        "imu_noisy": Advice(
            "The gyros have grown noisy, while the accelerometers feel no more vibration. The σ allows for it.",
            "Check the IMU's supply, and replace it if the noise stays.",
        ),
        "imu_orientation": Advice(
            "The IMU's axes are not as the rig says.",
            "Set the `imu.rpy_deg` that `doctor` gives. For a tailsitter, give `rest_pitch_deg`.",
        ),
        "imu_rate": Advice("The IMU gives under 45 samples a second.", "Set it to 100 Hz or more."),
        "imu_saturated": Advice(
            "A reading is at the end of the sensor's range. The σ grows, or the IMU is left out.",
            "Raise the range, or damp the mount.",
        ),
        "imu_scale": Advice(
            "After a conflict, the gyro's scale was found to be off by over 3 %. The filter allows for it.",
            "Check the driver's range setting.",
        ),
        "imu_spikes": Advice(
            "A gyro's rate leaps for one sample, and the accelerometer feels no knock. That sample is left out.",
            "Check the IMU's bus: shorten it, shield it, or lower its clock.",
        ),
        "imu_stamp_order": Advice(
            "A sample has a repeated, earlier or stray stamp, and is left out.",
            "Check that one driver publishes the topic, with fine stamps.",
        ),
        "imu_stamps": Advice(
            "The samples are stamped in bursts, as they arrive.",
            "Set `imu.driver: restamp`, or stamp them in the sensor.",
        ),
        "imu_time_offset": Advice(
            "The IMU's clock is further from GNSS time than the filter can estimate.",
            "Stamp both with one clock. In a file, correct the IMU's times.",
        ),
        "imu_units": Advice(
            "Accelerations are not in m/s² with gravity, or rates not in rad/s.",
            "Convert them, or correct the driver's range setting.",
        ),
        "realigned": Advice(
            "The attitude no longer fitted the sensors, so the filter aligned anew.",
            "Look for a fault of the IMU among the warnings before it.",
        ),
    },
    "The magnetometer": {
        "field_too_steep": Advice(
            "The Earth's field here dips by over 84°, and gives no heading.", "None. Rely on the antennas."
        ),
        "mag_disturbed": Advice(
            "The field's strength, dip or direction is not the Earth's. It is left out meanwhile.",
            "Move the sensor away from motors, power wires and steel. Run `calibrate mag`.",
        ),
        "mag_invalid": Advice("A sample is empty or not a number, and is left out.", "Check the driver."),
        "mag_orientation": Advice(
            "The magnetometer's axes or heading disagree with the gyros and the antennas.",
            "Set the `mag.rpy_deg` that `doctor` gives, or run `calibrate mag`.",
        ),
        "mag_out_of_time": Advice(
            "Samples are stamped far from the IMU's, and are left out.", "Stamp both with one clock."
        ),
        "mag_overflow": Advice("The field is beyond the chip's range.", "Move it away from iron and magnets."),
        "mag_scale": Advice(
            "The field is steadily stronger or weaker than the Earth's, and gives only a rough heading.",
            "Run `calibrate mag`.",
        ),
        "mag_stuck": Advice("It gives one value while the vehicle turns.", "Check its wiring and its driver."),
        "mag_units": Advice("The field is not in tesla.", "Convert it: 1 G is 1e-4 T."),
    },
    "RTK and the base": {
        "base_approximate": Advice(
            "The base's position is a RINEX header's, or lies over 8 m from its code position. Every result shares "
            "its error.",
            "Give the surveyed one as `base.position`.",
        ),
        "base_changed": Advice(
            "The stream names another station or position, and RTK starts anew.",
            "Choose a mount point with a fixed station.",
        ),
        "base_late": Advice(
            "The corrections are mostly over 10 s old.", "Have the base send every second, and check its link."
        ),
        "base_misplaced": Advice(
            "The base's position lies over 50 m from its code position, or 8 m after a move. The base is not used.",
            "Check the signs, the order and the height in `base.position`.",
        ),
        "base_no_common_signal": Advice(
            "The base and antenna A share too few satellites on one band.",
            "Check which systems and bands the base sends.",
        ),
        "base_no_common_time": Advice(
            "The base's file is of another time than antenna A's.", "Give the file of that flight."
        ),
        "base_no_fix": Advice(
            "Two minutes with a base gave no fix.", "Give both antennas an open sky, or use a nearer base."
        ),
        "base_no_position": Advice(
            "The base does not say where it is.", "Give `base.position`, or have it send RTCM 1005 or 1006."
        ),
        "base_silent": Advice(
            "No observations of the base have come for 30 s.",
            "Check its link, and that it sends MSM4 to MSM7, or 1004.",
        ),
        "base_too_far": Advice("The base is over 50 km away, and is not used.", "Choose one within 40 km."),
        "base_unreadable": Advice("The base's file cannot be read, or only in part.", "See what `inspect` says of it."),
        "base_unsteady": Advice(
            "The base's phases keep jumping, as if its antenna moved.", "Fix its antenna, under an open sky."
        ),
        "float_wanders": Advice(
            "An RTK float solution strays from the carrier phases by far more than its σ, and is left out.",
            "None. If it lasts, check the corrections and the sky.",
        ),
        "lasting_conflict": Advice(
            "The filter kept rejecting a source, and no witness could say whose fault that is.",
            "Record with both receivers' raw observations, and run `doctor` again.",
        ),
        "rtk_disagrees": Advice(
            "The input position and our RTK are apart, and the σ spans both.", "Check that they use one base position."
        ),
    },
    "Receivers and other devices": {
        "bad_ephemeris": Advice(
            "An ephemeris has impossible values, and is left out.",
            "None, unless it leaves too few satellites. Then give another navigation file.",
        ),
        "bad_epoch": Advice(
            "An epoch has no time, or arrays of unequal length, and is left out.", "Check the node that publishes it."
        ),
        "bad_frame": Advice(
            "A frame's checksum is right and its content impossible. It is dropped.",
            "None if it is rare. Otherwise check the link and the receiver's firmware.",
        ),
        "baud_not_raised": Advice(
            "The receiver did not change its baud rate, so epochs may be lost or late.",
            "Check the wire to its input, or use USB.",
        ),
        "corrections_back": Advice("The corrections come again.", "None."),
        "corrections_lost": Advice(
            "The source of corrections is silent, absent or refuses us. It is tried again.",
            "Check `corrections.source`, the credentials and the link.",
        ),
        "device_back": Advice("A device works again.", "None."),
        "device_lost": Advice(
            "A device is absent, unplugged or silent. It is tried again.",
            "Check its power, cable and port. The message has the cause.",
        ),
        "ephemeris_cache": Advice(
            "The ephemerides cannot be saved, so a restart will wait for their broadcast.",
            "Set `cache_folder` to a writable folder.",
        ),
        "epoch_rate": Advice(
            "Under 90 % of the epochs of `rate_hz` came in 10 s.", "Lower `rate_hz`, or use a faster link."
        ),
        "msm_level": Advice(
            "The receiver sends RTCM 1001, 1003 or MSM1 to MSM3, which lack whole ranges.", "Have it send MSM5 or MSM7."
        ),
        "no_data": Advice(
            "Nothing came that gives an attitude: neither an IMU nor two receivers.",
            "Check the input. Live, check the drivers, the namespace and `ROS_DOMAIN_ID`.",
        ),
        "no_week": Advice(
            "RTCM observations have no week number.",
            "Have the receiver send its ephemerides, or give a navigation file.",
        ),
        "raw_not_read": Advice(
            "The only observations are RANGECMP2 or later, or u-blox's RXM-MEASX or TRK messages.",
            "Log RANGECMP or RXM-RAWX, or convert the file as the message says.",
        ),
        "receiver_datum": Advice("The receiver's position is not in WGS 84.", "Set its datum to WGS 84."),
        "recording_stopped": Advice(
            "The bag cannot be written, as on a full disk. What it holds is kept, and the attitude goes on.",
            "Free the disk, and start again.",
        ),
        "repeated_epoch": Advice(
            "A receiver sent an epoch twice or out of order. It is left out.",
            "Check that one driver publishes its topic.",
        ),
        "rtcm_late": Advice(
            "MSM comes an epoch after RTCM 1002 or 1004 and is left out, so only GPS is used.",
            "Switch 1002 and 1004 off.",
        ),
        "samples_not_finite": Advice(
            "Over 1 % of a sensor's samples are NaN or infinite.", "Check its wiring, range and driver."
        ),
        "sbf_meas3": Advice(
            "The receiver sends Meas3 blocks and no MeasEpoch.",
            "Have it send MeasEpoch, or convert the file with sbf2rin.",
        ),
        "sensor_silent": Advice(
            "Nothing came from a sensor that the rig has.", "Check its power, cable, port and driver."
        ),
        "setup_no_answer": Advice(
            "The receiver did not answer its set-up. Whatever it sends is still used.",
            "Check `model`, the baud rate and the wire to its input.",
        ),
        "setup_refused": Advice(
            "The receiver refused a command that is needed. The others are still sent.",
            "Check `model`, and the receiver's firmware and licence.",
        ),
    },
    "Clocks and stamps": {
        "attitude_late": Advice(
            "The attitude reaches the live page over 2 s after its stamp.", "Check the computer's load and its clock."
        ),
        "bad_stamp": Advice(
            "Records have no time, or one far from their neighbours', and are left out.",
            "None if they are few. Otherwise check the logger's clock.",
        ),
        "bad_time": Advice("A record in a replay has no time, and is left out.", "Check the program that wrote it."),
        "clock_mismatch": Advice(
            "A topic's stamps are over 2 s from the node's clock.",
            "Set `use_sim_time` as the message says, or synchronise the computers.",
        ),
        "clock_step": Advice(
            "The computer's clock was stepped.",
            "Let the time daemon step it only at boot: with chrony, `makestep 1 3`.",
        ),
        "gnss_out_of_time": Advice(
            "GNSS data is stamped too far behind or ahead of the IMU, and is left out.",
            "Stamp both with one clock, and check the computer's load.",
        ),
        "no_clock": Advice(
            "`use_sim_time` is true, and nothing comes on `/clock`.",
            "Play the bag with `--clock`, or set `use_sim_time` to false.",
        ),
        "no_common_time": Advice(
            "Two inputs share no time, or two receivers never sample together.",
            "Give files of one run, all in GPS time.",
        ),
        "no_pps": Advice(
            "`clock.pps` gives no usable pulse, so stamps come from the times of arrival.",
            "Check the device, the wire, and that the rising edge starts the second.",
        ),
        "other_clock": Advice(
            "Another node publishes `/clock`, so this replay does not.",
            "None, or give the replay a `ROS_DOMAIN_ID` of its own.",
        ),
        "overloaded": Advice(
            "A node has fallen seconds behind its inputs or has stood still, and some of them may be lost.",
            "Lower the computer's load, or give the nodes a real-time priority.",
        ),
        "receiver_time": Advice(
            "A receiver's data is dated far from the present, and is dropped.",
            "Use a faster link, and check the receiver's time.",
        ),
        "stamps_out_of_order": Advice(
            "Over 1 % of a sensor's stamps repeat or go back.",
            "Stamp each sample finely, with one driver and one clock.",
        ),
        "time_backwards": Advice(
            "A topic's stamps went back, as in a looped bag. The node starts anew.",
            "None for a loop. Otherwise as for `clock_step`.",
        ),
        "time_not_increasing": Advice(
            "Attitudes after a step back in time are left out of attitude.csv.",
            "Process each part of the recording by itself.",
        ),
        "time_order": Advice("A table's times are rounded, as by a spreadsheet.", "Write them with six decimals."),
        "time_reset": Advice(
            "The IMU's or the solution's time went back. The filter aligns anew.", "As for `time_backwards`."
        ),
        "time_units": Advice(
            "A table's times are not seconds of GPS time.", "Give seconds since 1980-01-06, with no leap seconds."
        ),
        "time_went_back": Advice(
            "A receiver's time went back. The search for the baseline starts anew.", "As for `time_backwards`."
        ),
        "zero_stamp": Advice(
            "Messages have no stamp. A node drops them; in a bag they take their time of arrival.",
            "Have the publisher set `header.stamp`.",
        ),
    },
    "Files, bags and flight logs": {
        "bad_bytes": Advice(
            "Bytes in no valid frame or chunk are passed over.",
            "None if they are few. Otherwise check the link or the card that they came by.",
        ),
        "bad_message": Advice(
            "A message cannot be decoded or encoded, and is dropped.", "Check the program that publishes it."
        ),
        "bad_record": Advice(
            "A row or record of a text file cannot be read, and is left out.", "Mend the line that the message names."
        ),
        "empty_file": Advice(
            "An optional input's file has no samples, and is not used.", "Check its logger, or remove the file."
        ),
        "file_cut": Advice(
            "A file ends in mid-record or has damaged packing, or one of a bag's files cannot be read. What came "
            "before is used.",
            "None after a power cut. Otherwise copy the file again.",
        ),
        "file_encoding": Advice(
            "An events file is not UTF-8, so its names may be misread.",
            "Check the names in geo.txt, or save it as UTF-8.",
        ),
        "file_not_used": Advice(
            "A file in the recording's folder cannot be used, or several could be meant.",
            "Name the right one with its option.",
        ),
        "height_datum": Advice(
            "A flight log has heights above sea level only, so the results' are above sea level too.",
            "Give positions with `--pos`.",
        ),
        "log_mounting": Advice(
            "The rig turns a flight log's samples, which are in the vehicle's axes already.",
            "Set `imu.rpy_deg` and `mag.rpy_deg` to zero.",
        ),
        "lost_messages": Advice(
            "DDS lost messages in a replay, and the results lack them.", "Replay more slowly, or use `process`."
        ),
        "no_gps_time": Advice(
            "A flight log has no dated fix, so its times count from the boot.",
            "None. It cannot be matched with receivers' logs.",
        ),
        "no_input": Advice(
            "The bag has no topic that can be taken as an input.",
            "Name the topics with `--a`, `--b`, `--imu`, `--mag` or `--pos`.",
        ),
        "no_solution": Advice("Rows of an RTKLIB solution have no GNSS position, and are left out.", "None."),
        "position_units": Advice("Latitude and longitude are exchanged, or not in degrees.", "Correct the file."),
        "repeated_records": Advice("Files that were joined overlap. The records that they share count once.", "None."),
        "topic_not_used": Advice(
            "A topic that could be an input is passed over.", "Name it with `--a`, `--b`, `--imu`, `--mag` or `--pos`."
        ),
    },
    "The camera": {
        "camera_limit": Advice("Marks past the first 100,000 are not in geo.txt.", "Check the event input for noise."),
        "camera_missed": Advice(
            "A receiver gave no time for a camera mark. Later marks keep their numbers.",
            "Take at most one photograph an epoch, and none before the first fix.",
        ),
        "camera_name": Advice(
            "An image's name had to be changed for geo.txt, as where it has a space.",
            "Rename the images in the same way.",
        ),
        "camera_no_pose": Advice(
            "Exposures with no position are left out of geo.txt.",
            "Check that their times are GPS time. `--smooth` also covers the first seconds.",
        ),
        "camera_twice": Advice(
            "Marks came twice, as from one shutter wired to both receivers. They count once.", "None."
        ),
    },
    "Frames": {
        "frame_conflict": Advice(
            "Another node also publishes a moving parent of `base_link`.",
            "Set `frames.publish_tf: false`, or turn that node's transform off.",
        ),
        "frame_parents": Advice(
            "Another node mounts one of our frames, or gives `base_link` a static parent.",
            "Set `frames.publish_static: false`, or `frames.root`.",
        ),
        "map_origin_far": Advice("`frames.map_origin` is over 50 km from the vehicle.", "Correct it, or leave it out."),
        "map_origin_moved": Advice(
            "The position jumped by kilometres, and the map's origin followed.", "Check the position source."
        ),
        "mixed_frames": Advice(
            "Two sensors share one topic, and only one is used.",
            "Choose with `frames.imu_link`, `frames.mag_link` or `frames.antenna_a`.",
        ),
        "mounting_conflict": Advice(
            "The rig and `/tf_static` differ by over 1° or 5 cm. The rig's value is used.",
            "Correct the robot's description, or take the key out of the rig.",
        ),
        "mounting_invalid": Advice(
            "`/tf_static` gives an impossible mounting, such as two antennas in one place. None of it is used.",
            "Correct the robot's description.",
        ),
        "mounting_unknown": Advice(
            "`/tf_static` does not join the sensor's frame to `base_link`, or has another name for it.",
            "Set `frames.base_link`, `frames.prefix` or `frames.imu_link`, or give the mounting in the rig.",
        ),
    },
    "The autopilot": {
        "autopilot_bad_frames": Advice(
            "Many bytes on the MAVLink link are in no valid frame.",
            "Check the cable, and that no other program reads the port.",
        ),
        "autopilot_bias_loop": Advice(
            "PX4 sends no SCALED_IMU, and its HIGHRES_IMU depends on the heading that we send.",
            "Check the link, or use an IMU of your own.",
        ),
        "autopilot_link": Advice(
            "No flight controller is heard.",
            "Check the port, the baud rate, TX and RX, and that its port speaks MAVLink.",
        ),
        "autopilot_link_lost": Advice(
            "The flight controller has fallen silent. The link is tried again.", "Check the cable and the power."
        ),
        "autopilot_orientation": Advice(
            "The flight controller's IMU is 15° or more from the vehicle's axes.",
            "Set `AHRS_ORIENTATION` or `SENS_BOARD_ROT`, and run `init` again.",
        ),
        "autopilot_parameter": Advice(
            "One of its parameters is wrong for the route.", "Set the value that the message gives, and reboot it."
        ),
        "autopilot_parameter_unread": Advice(
            "It gave no value for a parameter that the route needs.",
            "Reboot it, and check that its firmware has the feature.",
        ),
        "autopilot_rate": Advice(
            "The link is too slow for our messages or for its IMU's.", "Raise the baud rate at both ends."
        ),
        "autopilot_rebooted": Advice(
            "The flight controller has rebooted. The link is set up again.",
            "None if you rebooted it. Otherwise check its power.",
        ),
        "autopilot_route": Advice(
            "`autopilot.route` does not suit this autopilot.", "Choose one of the routes on its page."
        ),
        "autopilot_second_vehicle": Advice(
            "The link carries a second vehicle. We keep to the first.", "Name the right one in `autopilot.system_id`."
        ),
        "replay_near_autopilot": Advice(
            "An autopilot's bridge has subscribed during a replay, so we send it nothing.",
            "For a simulator or the bench, set `autopilot.allow_replay: true`.",
        ),
    },
}
WARNINGS = {code: advice for codes in BY_SUBJECT.values() for code, advice in codes.items()}
