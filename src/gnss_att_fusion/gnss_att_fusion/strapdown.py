"""Strapdown in ECEF (Eling et al. 2015, section 3.1) and its error dynamics, over one span forwards or backwards."""

import numpy as np

from gnss_att_common.arrays import Matrix
from gnss_att_common.rotations import skew
from gnss_att_fusion.inertial import Point, increments, turn_between
from gnss_att_fusion.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    SIZE,
    VELOCITY,
    Place,
    Pose,
    rotation,
)

_IDENTITY = np.eye(SIZE)
_THREE = np.eye(3)


def carry(pose: Pose, place: Place, start: Point, end: Point) -> tuple[Pose, Matrix]:
    """The pose at `end` given that at `start`, and the transition matrix of its error.

    Unlike the paper's eq. 23 and 28, it keeps the Earth's rate and the Coriolis force.
    """
    interval = end.time - start.time
    ecef_from_inertial = pose.ecef_from_body @ start.matrix().T
    added_ecef = np.array(increments(start, end)) @ ecef_from_inertial.T
    earth_turn = place.earth_turn_ecef * interval
    # The frame's own turn and the Coriolis force on the mean velocity, to first order in the Earth's turn.
    fall = place.gravity_ecef * interval
    fall = fall - earth_turn @ (2 * pose.velocity_ecef + 1.5 * added_ecef[0] + fall)
    carried = Pose(
        pose.position_ecef + (pose.velocity_ecef + 0.5 * fall) * interval + added_ecef[1],
        pose.velocity_ecef + added_ecef[0] + fall,
        (_THREE - earth_turn) @ ecef_from_inertial @ end.matrix(),
    )

    turn = np.array(turn_between(start, end))
    halfway = place.enu_from_ecef @ pose.ecef_from_body @ rotation(0.5 * turn)
    added_velocity, added_position = added_ecef @ place.ecef_from_enu
    velocity_from_attitude, position_from_attitude = skew(-added_velocity), skew(-added_position)
    from_bias = halfway * -interval
    transition = _IDENTITY.copy()
    transition[0, 3] = transition[1, 4] = transition[2, 5] = interval
    transition[POSITION, ATTITUDE] = position_from_attitude
    transition[POSITION, ACCEL_BIAS] = from_bias * (0.5 * interval)
    transition[POSITION, GYRO_BIAS] = position_from_attitude @ from_bias / 3
    transition[VELOCITY, ATTITUDE] = velocity_from_attitude
    transition[VELOCITY, ACCEL_BIAS] = from_bias
    transition[VELOCITY, GYRO_BIAS] = velocity_from_attitude @ from_bias / 2
    transition[ATTITUDE, ATTITUDE] -= place.earth_turn_enu * interval
    transition[ATTITUDE, GYRO_BIAS] = from_bias
    transition[ATTITUDE, GYRO_SCALE] = halfway * -turn
    return carried, transition
