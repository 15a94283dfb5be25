"""Small files, and a way to compare records."""

import dataclasses

import numpy as np

from gnss_att_common.records import Notice

START = 1_403_252_400.0  # 2024-06-24 08:20:00
IMU_HEADER = "gps_time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def plain(records):
    """Records as text, in which NaN equals NaN."""
    return [
        repr([np.asarray(getattr(record, field.name)).tolist() for field in dataclasses.fields(record)])
        for record in records
    ]


def of_type(kind, records):
    return [record for record in records if isinstance(record, kind)]


def codes(records):
    return [record.code for record in records if isinstance(record, Notice | Exception)]


def imu_lines(count=30, start=START):
    return [IMU_HEADER] + [
        f"{start + i / 100:.3f},0.001,-0.002,{i % 100 / 1000:.3f},0.125,-0.25,9.8125" for i in range(count)
    ]


def write_lines(path, lines):
    path.write_text("".join(line + "\n" for line in lines))
    return path


def rinex_lines(version, kind, *header):
    """A header from (content, label) pairs."""
    pairs = [(f"{version:9.2f}           {kind:20}M", "RINEX VERSION / TYPE"), *header, ("", "END OF HEADER")]
    return [f"{content:60}{label}" for content, label in pairs]
