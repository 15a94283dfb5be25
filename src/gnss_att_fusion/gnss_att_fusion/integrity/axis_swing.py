"""How far the IMU has swung about each of its own axes. Turns about all three would show any wrong sign or scale."""

from gnss_att_fusion.core.quaternions import Three

_NONE = 0.0, 0.0, 0.0


class AxisSwing:
    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        # The range of each rate's integral. The sum of its sizes would count vibration.
        self._turn = self._least = self._most = _NONE

    def add(self, rate: Three, interval: float) -> None:
        (x, y, z), (a, b, c) = self._turn, rate
        self._turn = x, y, z = x + a * interval, y + b * interval, z + c * interval
        (a, b, c), (d, e, f) = self._least, self._most
        self._least, self._most = (min(a, x), min(b, y), min(c, z)), (max(d, x), max(e, y), max(f, z))

    @property
    def smallest(self) -> float:
        return min(most - least for least, most in zip(self._least, self._most, strict=True))
