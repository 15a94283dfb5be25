"""Fields packed most significant bit first, as in navigation messages and RTCM."""

from collections import Counter
from collections.abc import Mapping

from gnss_att_driver.protocols.framing import MalformedFrame


def signed(value: int, width: int) -> int:
    """The two's-complement reading of `width` bits."""
    return value - (1 << width) if value >> (width - 1) else value


class BitReader:
    """Reads fields one after another."""

    def __init__(self, data: bytes) -> None:
        self._bits = int.from_bytes(data, "big")
        self._left = 8 * len(data)

    def take(self, width: int) -> int:
        if width > self._left:
            raise MalformedFrame("it is shorter than its content")
        self._left -= width
        return self._bits >> self._left & (1 << width) - 1

    def take_each(self, count: int, width: int) -> list[int]:
        bits, mask = self.take(count * width), (1 << width) - 1
        return [bits >> index * width & mask for index in reversed(range(count))]


class BitLayout:
    """Fields written as "name:width ...". "_" is skipped; a name given again continues with less significant bits.

    The same layout reads and writes, so that a message is described once.
    """

    def __init__(self, text: str) -> None:
        self._parts = [(name, int(width)) for name, width in (part.split(":") for part in text.split())]
        self.size = sum(width for _, width in self._parts)
        self.widths: Counter[str] = Counter()
        for name, width in self._parts:
            if name != "_":
                self.widths[name] += width

    def unpack(self, bits: int) -> dict[str, int]:
        """The unsigned value of each field of a number `size` bits long."""
        fields: dict[str, int] = {}
        left = self.size
        for name, width in self._parts:
            left -= width
            if name != "_":
                fields[name] = fields.get(name, 0) << width | bits >> left & (1 << width) - 1
        return fields

    def pack(self, fields: Mapping[str, int]) -> int:
        """The reverse of `unpack`. Absent fields are zero, and values wrap to their width."""
        bits = 0
        left = self.widths.copy()
        for name, width in self._parts:
            left[name] -= width
            bits = bits << width | (fields[name] >> left[name] & (1 << width) - 1 if name in fields else 0)
        return bits
