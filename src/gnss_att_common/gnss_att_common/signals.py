"""Names of satellites and signals, and their carrier frequencies.

Both are RINEX 3 names packed into 16 bits, so that any system and band fits with no table to extend:
a satellite is its system's letter and its number (G07, J02), a signal its band's digit and its attribute (1C, 7Q).
"""

from functools import lru_cache
from typing import NamedTuple

SYSTEMS = "GECJ"
BANDS = ("L1", "L2", "L5")


class Carrier(NamedTuple):
    band: str  # one of BANDS
    frequency_hz: float


# By system letter and RINEX 3.04 band digit. What is not listed is carried in the records, but not used.
CARRIERS = {
    "G1": Carrier("L1", 1575.42e6),
    "G2": Carrier("L2", 1227.60e6),
    "G5": Carrier("L5", 1176.45e6),
    "J1": Carrier("L1", 1575.42e6),
    "J2": Carrier("L2", 1227.60e6),
    "J5": Carrier("L5", 1176.45e6),
    "E1": Carrier("L1", 1575.42e6),
    "E7": Carrier("L2", 1207.14e6),
    "E5": Carrier("L5", 1176.45e6),
    "C1": Carrier("L1", 1575.42e6),
    "C2": Carrier("L1", 1561.098e6),
    "C7": Carrier("L2", 1207.14e6),
    "C6": Carrier("L2", 1268.52e6),
    "C5": Carrier("L5", 1176.45e6),
}


def satellite_id(system: str, number: int) -> int:
    return ord(system) << 8 | number


def system_of(satellite: int) -> str:
    return chr(satellite >> 8)


def satellite_name(satellite: int) -> str:
    return f"{system_of(satellite)}{satellite & 0xFF:02d}"


def signal_id(name: str) -> int:
    """From a band digit and an attribute, such as "1C"."""
    return ord(name[0]) << 8 | ord(name[1])


def signal_name(signal: int) -> str:
    return chr(signal >> 8) + chr(signal & 0xFF)


@lru_cache(maxsize=2048)
def carrier_of(satellite: int, signal: int) -> Carrier | None:
    return CARRIERS.get(chr(satellite >> 8) + chr(signal >> 8))
