"""A receiver's side of the wire, with no I/O: it obeys set-up commands, and encodes what it has been told to send."""

import math
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Mapping

from gnss_att_common import gps_time
from gnss_att_common.records import Ephemeris, Event, Input, Ionosphere, Observations, Position, Velocity
from gnss_att_common.signals import system_of
from gnss_att_driver.protocols import dialogue, novatel, ubx
from gnss_att_driver.protocols.framing import Framer, Kind, ubx_frame, ubx_parts
from gnss_att_driver.protocols.novatel_logs import LOGS
from gnss_att_driver.protocols.ubx import Message
from gnss_att_tools.emulation import novatel_encoder, ubx_encoder
from gnss_att_tools.emulation.navigation_encoder import lnav_ionosphere
from gnss_att_tools.emulation.tracking import Channel, Tracking

# The RINEX band digits that each model tracks.
_BANDS = {
    "lea6t": {"G": "1"},
    "m8t": {"G": "1", "E": "1", "C": "2", "J": "1"},
    "f9p": {"G": "12", "E": "17", "C": "27", "J": "12"},
    "oem615": {"G": "12", "E": "1", "C": "2", "J": "12"},
    "oem7": {"G": "125", "E": "157", "C": "12567", "J": "125"},
}
_REPEAT_S = 30
_ON_TICK_S = 0.004  # a receiver's clock is within a few milliseconds of GPS time


class _Make(ABC):
    """A receiver's settings in RAM, and its maker's protocol."""

    signals: Mapping[str, Mapping[int, str]]

    def __init__(self, model: str) -> None:
        self.model = model
        self.period_ms = 1000
        self.flash_writes = 0
        self.navigation_requests = 0

    @abstractmethod
    def switch_all_on(self) -> None: ...

    @abstractmethod
    def answer(self, data: bytes) -> bytes: ...

    @abstractmethod
    def epoch(self, time: float, channels: list[Channel], leap_s: int) -> bytes: ...

    @abstractmethod
    def navigation(self, record: Ephemeris | Ionosphere, time: float, leap_s: int) -> bytes: ...

    @abstractmethod
    def solution(self, position: Position, velocity: Velocity | None, leap_s: int) -> bytes: ...

    @abstractmethod
    def event(self, event: Event) -> bytes: ...


class _Ublox(_Make):
    signals = ubx.SIGNALS

    def __init__(self, model: str) -> None:
        super().__init__(model)
        self._framer = Framer()
        self._on: set[int] = set()
        self._known = {Message.NAV_TIMEGPS, Message.TIM_TM2} | {
            "lea6t": {Message.RXM_RAW, Message.RXM_SFRB, Message.NAV_SOL},
            "m8t": {Message.RXM_RAWX, Message.RXM_SFRBX, Message.NAV_SOL, Message.NAV_PVT},
            "f9p": {Message.RXM_RAWX, Message.RXM_SFRBX, Message.NAV_PVT, Message.NAV_HPPOSLLH},
        }[model]

    def switch_all_on(self) -> None:
        self._on |= self._known

    def answer(self, data: bytes) -> bytes:
        commands = [ubx_parts(frame.data) for frame in self._framer.feed(data) if frame.kind is Kind.UBX]
        return b"".join(
            ubx_frame(Message.ACK_ACK if self._obey(message, payload) else Message.ACK_NAK, message.to_bytes(2, "big"))
            for message, payload in commands
            if message >> 8 == Message.CFG_MSG >> 8
        )

    def _obey(self, message: int, payload: bytes) -> bool:
        if message == Message.CFG_MSG and len(payload) == 3:
            return payload[0] == 0xF0 or self._switch(*struct.unpack(">HB", payload))  # 0xF0 is NMEA
        if message == Message.CFG_RATE and len(payload) == 6:
            return self._set_period(int.from_bytes(payload[:2], "little"))
        if message == Message.CFG_VALSET and self.model == "f9p" and len(payload) >= 4:
            self.flash_writes += payload[1] != dialogue.RAM_LAYER
            return self._set_values(payload[4:])
        self.flash_writes += message == Message.CFG_CFG
        return message == Message.CFG_CFG or (message == Message.CFG_NAV5 and len(payload) == 36)

    def _set_values(self, items: bytes) -> bool:
        messages = {key: message for message, key in dialogue.MESSAGE_KEYS.items()}
        while items:
            key = int.from_bytes(items[:4], "little")
            end = 4 + dialogue.KEY_VALUE_BYTES.get(key >> 28, len(items))
            value = int.from_bytes(items[4:end], "little")
            if end > len(items) or (key == dialogue.KEY_PERIOD_MS and not self._set_period(value)):
                return False
            if key in messages:
                self._switch(messages[key], value)
            items = items[end:]
        return True

    def _set_period(self, period_ms: int) -> bool:
        if possible := period_ms * dialogue.HIGHEST_RATE_HZ[self.model] >= 1000:
            self.period_ms = period_ms
        return possible

    def _switch(self, message: int, rate: int) -> bool:
        if message in self._known:
            (self._on.add if rate else self._on.discard)(message)
            self.navigation_requests += message in (Message.RXM_SFRB, Message.RXM_SFRBX)
        return message in self._known

    def epoch(self, time: float, channels: list[Channel], leap_s: int) -> bytes:
        data = ubx_encoder.nav_timegps(time, leap_s) if Message.NAV_TIMEGPS in self._on else b""
        data += ubx_encoder.raw(time, channels) if Message.RXM_RAW in self._on else b""
        return data + (ubx_encoder.rawx(time, channels, leap_s) if Message.RXM_RAWX in self._on else b"")

    def navigation(self, record: Ephemeris | Ionosphere, time: float, leap_s: int) -> bytes:
        message = Message.RXM_SFRB if self.model == "lea6t" else Message.RXM_SFRBX
        if message not in self._on:
            return b""
        if isinstance(record, Ionosphere):
            return ubx_encoder.lnav_subframe(message, "G", 1, lnav_ionosphere(record, leap_s, time))
        return ubx_encoder.ephemeris(message, record, time)

    def solution(self, position: Position, velocity: Velocity | None, leap_s: int) -> bytes:
        data = ubx_encoder.nav_pvt(position, velocity, leap_s) if Message.NAV_PVT in self._on else b""
        data += ubx_encoder.nav_sol(position, velocity) if Message.NAV_SOL in self._on else b""
        return data + (ubx_encoder.nav_hpposllh(position) if Message.NAV_HPPOSLLH in self._on else b"")

    def event(self, event: Event) -> bytes:
        return ubx_encoder.time_mark(event) if Message.TIM_TM2 in self._on else b""


class _Novatel(_Make):
    signals = novatel.SIGNALS

    def __init__(self, model: str) -> None:
        super().__init__(model)
        self._line = b""
        self._on: set[str] = set()
        self._takes_commands = True
        self._known = LOGS.keys() - {"GALINAVEPHEMERIS" if model == "oem615" else "GALEPHEMERIS"}

    def switch_all_on(self) -> None:
        self._on |= self._known - {"RANGECMP", "GPSEPHEM", "QZSSEPHEMERIS"}  # those repeat others

    def answer(self, data: bytes) -> bytes:
        *lines, self._line = re.split(rb"[\r\n]", self._line[-200:] + data)
        replies = []
        for line in lines:
            if self._takes_commands and (words := line.decode("ascii", "replace").upper().split()):
                error = self._obey(words[0], [word for word in words[1:] if word != "THISPORT"])
                replies.append(f"\r\n<{'ERROR:' + error if error else 'OK'}\r\n[COM1]")
        return "".join(replies).encode()

    def _obey(self, command: str, arguments: list[str]) -> str:
        """What is wrong with the command, if anything."""
        if command == "UNLOGALL":
            self._on.clear()
        elif command == "SAVECONFIG":
            self.flash_writes += 1
        elif command == "INTERFACEMODE" and len(arguments) >= 2:
            self._takes_commands = arguments[0] == "NOVATEL"
        elif command == "LOG" and arguments and arguments[0].endswith("B") and arguments[0][:-1] in self._known:
            if arguments[1:2] == ["ONTIME"]:
                if not re.fullmatch(r"\d*\.?\d+", "".join(arguments[2:3])):
                    return "Invalid Message. Field = 4"
                period_ms = round(float(arguments[2]) * 1000)
                if period_ms * dialogue.HIGHEST_RATE_HZ[self.model] < 1000:
                    return "Requested rate is invalid"
                self.period_ms = period_ms
            self._on.add(arguments[0][:-1])
            self.navigation_requests += 1
        else:
            return "Invalid Message ID"
        return ""

    def epoch(self, time: float, channels: list[Channel], leap_s: int) -> bytes:
        names = [name for name in ("RANGE", "RANGECMP") if name in self._on]
        return b"".join(novatel_encoder.observations(name, time, channels) for name in names)

    def navigation(self, record: Ephemeris | Ionosphere, time: float, leap_s: int) -> bytes:
        if isinstance(record, Ionosphere):
            return novatel_encoder.ionosphere(record, leap_s, time) if "IONUTC" in self._on else b""
        names = novatel_encoder.EPHEMERIS_LOGS[system_of(record.satellite)]
        return b"".join(novatel_encoder.ephemeris(name, record, time) for name in names if name in self._on)

    def solution(self, position: Position, velocity: Velocity | None, leap_s: int) -> bytes:
        data = novatel_encoder.best_position(position) if "BESTPOS" in self._on else b""
        return data + (novatel_encoder.best_xyz(position, velocity) if "BESTXYZ" in self._on else b"")

    def event(self, event: Event) -> bytes:
        return novatel_encoder.mark_time(event) if "MARKTIME" in self._on else b""


class ReceiverFirmware:
    """One of `dialogue.MODELS`. If `configured`, it starts with its messages on, and sends every epoch it is given."""

    def __init__(self, model: str, configured: bool = False) -> None:
        self._model, self._configured = model, configured
        self._navigation: dict[int, Ephemeris | Ionosphere] = {}
        self._earlier_flash_writes = 0
        self._start()

    @property
    def rate_hz(self) -> float:
        return 1000 / self._make.period_ms

    @property
    def flash_writes(self) -> int:
        return self._earlier_flash_writes + self._make.flash_writes

    def power_cycle(self) -> None:
        """The settings in RAM and every phase lock are lost."""
        self._earlier_flash_writes = self.flash_writes
        self._start()

    def answer(self, data: bytes) -> bytes:
        """The replies to bytes from the host."""
        requests = self._make.navigation_requests
        replies = self._make.answer(data)
        if self._make.navigation_requests != requests:
            self._unsent |= self._navigation
        return replies

    def encode(self, record: Input) -> bytes:
        """What the receiver sends for a record whose times are GPS time. Navigation data follows the next epoch."""
        if isinstance(record, Observations):
            return self._epoch(record)
        if isinstance(record, Ionosphere):
            self._navigation[0] = self._unsent[0] = record
        elif isinstance(record, Ephemeris) and system_of(record.satellite) in _BANDS[self._model]:
            self._navigation[record.satellite] = self._unsent[record.satellite] = record
        elif isinstance(record, Position | Velocity) and self._on_tick(record.time):
            return self._solution(record)
        elif isinstance(record, Event):
            return self._make.event(record)
        return b""

    def _start(self) -> None:
        self._make = _Novatel(self._model) if self._model.startswith("oem") else _Ublox(self._model)
        if self._configured:
            self._make.switch_all_on()
            self._make.period_ms = 1
        self._tracking = Tracking(
            {
                system: {code: name for code, name in self._make.signals[system].items() if name[0] in digits}
                for system, digits in _BANDS[self._model].items()
            }
        )
        self._unsent: dict[int, Ephemeris | Ionosphere] = {}
        self._repeated = -math.inf
        self._position: Position | None = None
        self._velocity: Velocity | None = None

    def _on_tick(self, time: float) -> bool:
        return abs(gps_time.nearest(0, time, self._make.period_ms / 1000) - time) < _ON_TICK_S

    def _epoch(self, epoch: Observations) -> bytes:
        time, channels = epoch.receiver_time, self._tracking.channels(epoch)
        if not self._on_tick(time):
            return b""
        if abs(time - self._repeated) >= _REPEAT_S:
            self._repeated, self._unsent = time, dict(self._navigation)
        leap_s = gps_time.leap_seconds(time) if epoch.leap_seconds is None else epoch.leap_seconds
        unsent, self._unsent = self._unsent.values(), {}
        navigation = b"".join(self._make.navigation(record, time, leap_s) for record in unsent)
        return self._make.epoch(time, channels, leap_s) + navigation

    def _solution(self, record: Position | Velocity) -> bytes:
        """Position and velocity share a message. So once velocities come, a position waits for its own."""
        ready: list[tuple[Position, Velocity | None]] = []
        if isinstance(record, Position):
            ready += [(self._position, None)] if self._position else []
            self._position = record
        else:
            self._velocity = record
        if self._position and (not self._velocity or abs(self._velocity.time - self._position.time) < _ON_TICK_S):
            ready.append((self._position, self._velocity))
            self._position = None
        return b"".join(self._make.solution(*pair, gps_time.leap_seconds(record.time)) for pair in ready)
