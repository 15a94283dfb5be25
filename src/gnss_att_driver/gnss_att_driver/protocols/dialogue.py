"""Sets a receiver up, as a state machine with no I/O and no clock. Every setting goes to RAM, none to flash."""

import struct
from collections import deque
from typing import NamedTuple

from gnss_att_common.errors import InputError
from gnss_att_common.records import Notice
from gnss_att_driver.protocols.framing import Frame, Framer, Kind, ubx_frame, ubx_parts
from gnss_att_driver.protocols.ubx import NAMES, Message

HIGHEST_RATE_HZ = {"lea6t": 10, "m8t": 10, "f9p": 25, "oem615": 50, "oem7": 100}
MODELS = tuple(HIGHEST_RATE_HZ)
NOVATEL_PERIODS_MS = (10, 20, 50, 100, 200, 250, 500)  # and whole seconds
ANSWER_TIMEOUT_S = 1.0
TRIES = 5

# Configuration keys of the F9 generation. A message's key is that for UART1; USB's is two higher.
RAM_LAYER = 1
KEY_PERIOD_MS, KEY_EPOCHS_PER_SOLUTION, KEY_DYNAMIC_MODEL = 0x30210001, 0x30210002, 0x20110021
MESSAGE_KEYS = {
    Message.RXM_RAWX: 0x209102A5,
    Message.RXM_SFRBX: 0x20910232,
    Message.NAV_PVT: 0x20910007,
    Message.NAV_HPPOSLLH: 0x20910034,
    Message.TIM_TM2: 0x20910179,
}
KEY_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}  # by a key's top digit

_AIRBORNE_4G = 8
_NMEA_SENTENCES = {"GSV": 0xF003, "GSA": 0xF002, "GLL": 0xF001, "VTG": 0xF005, "GGA": 0xF000, "RMC": 0xF004}


class Command(NamedTuple):
    purpose: str
    forms: tuple[bytes, ...]  # the next is tried if the receiver refuses one
    required: bool = True


def _set_values(values: dict[int, int]) -> bytes:
    items = (
        key.to_bytes(4, "little") + value.to_bytes(KEY_VALUE_BYTES[key >> 28], "little")
        for key, value in values.items()
    )
    return ubx_frame(Message.CFG_VALSET, bytes((0, RAM_LAYER, 0, 0)) + b"".join(items))


def _ublox_commands(model: str, period_ms: int, position: bool, events: bool) -> list[Command]:
    def command(purpose: str, message: int, payload: bytes, values: dict[int, int], required: bool = True) -> Command:
        """The older form comes first even for an F9, since only it can say "the port that I am talking on"."""
        newer = (_set_values(values),) if model == "f9p" and values else ()
        return Command(purpose, (ubx_frame(message, payload), *newer), required)

    def switch_on(message: Message, required: bool = True) -> Command:
        values = {MESSAGE_KEYS[message] + port: 1 for port in (0, 2)} if message in MESSAGE_KEYS else {}
        return command(f"send {NAMES[message]}", Message.CFG_MSG, struct.pack(">HB", message, 1), values, required)

    # At several epochs a second, the default NMEA alone fills a serial line.
    commands = [
        command(f"stop NMEA {name}", Message.CFG_MSG, struct.pack(">HB", sentence, 0), {}, required=False)
        for name, sentence in _NMEA_SENTENCES.items()
    ]
    airborne = struct.pack("<HB33x", 1, _AIRBORNE_4G)
    commands.append(command("expect flight", Message.CFG_NAV5, airborne, {KEY_DYNAMIC_MODEL: _AIRBORNE_4G}, False))
    rate = {KEY_PERIOD_MS: period_ms, KEY_EPOCHS_PER_SOLUTION: 1}
    commands.append(
        command(f"measure every {period_ms} ms", Message.CFG_RATE, struct.pack("<3H", period_ms, 1, 1), rate)
    )
    if model == "lea6t":  # RXM-RAW has no leap seconds
        commands += [switch_on(Message.RXM_SFRB), switch_on(Message.RXM_RAW), switch_on(Message.NAV_TIMEGPS, False)]
    else:
        commands += [switch_on(Message.RXM_SFRBX), switch_on(Message.RXM_RAWX)]
    if position:
        commands.append(switch_on(Message.NAV_SOL if model == "lea6t" else Message.NAV_PVT))
    if position and model == "f9p":
        commands.append(switch_on(Message.NAV_HPPOSLLH, required=False))
    if events:
        commands.append(switch_on(Message.TIM_TM2))
    return commands


def _novatel_commands(period_ms: int, position: bool, corrections: bool, events: bool) -> list[Command]:
    def command(*lines: str, required: bool = True) -> Command:
        return Command(lines[0], tuple(f"{line}\r\n".encode() for line in lines), required)

    on_time = f"ONTIME {period_ms / 1000:g}"
    commands = [
        command("UNLOGALL THISPORT"),
        command("LOG RAWEPHEMB ONCHANGED"),
        # The other systems are options of the receiver's licence.
        command("LOG GALINAVEPHEMERISB ONCHANGED", "LOG GALEPHEMERISB ONCHANGED", required=False),
        command("LOG BDSEPHEMERISB ONCHANGED", required=False),
        command("LOG QZSSRAWEPHEMB ONCHANGED", required=False),
        command("LOG IONUTCB ONCHANGED", required=False),
        command(f"LOG RANGECMPB {on_time}"),
    ]
    if position:
        commands += [command(f"LOG BESTPOSB {on_time}"), command(f"LOG BESTXYZB {on_time}")]
    if events:
        commands.append(command("LOG MARKTIMEB ONNEW"))
    if corrections:  # last, since the port then takes no more commands
        commands.append(command("INTERFACEMODE THISPORT RTCMV3 NOVATEL ON"))
    return commands


def _checked_period_ms(model: str, rate_hz: float) -> int:
    if model not in MODELS:
        raise InputError(f"unknown receiver model '{model}': choose one of {', '.join(MODELS)}")
    if not 1 / 60 <= rate_hz <= HIGHEST_RATE_HZ[model]:
        raise InputError(f"a {model} cannot measure at {rate_hz:g} Hz: its highest rate is {HIGHEST_RATE_HZ[model]} Hz")
    period_ms = round(1000 / rate_hz)
    if model.startswith("oem") and period_ms % 1000 and period_ms not in NOVATEL_PERIODS_MS:
        raise InputError(f"a {model} cannot measure at {rate_hz:g} Hz: choose 1, 2, 4, 5, 10 or 20")
    return period_ms


class SetupDialogue:
    """Sends one command at a time and checks its answer. Make a new one for each connection.

    Call `step` with whatever the receiver sent, also with nothing, and write what it returns to the receiver.
    """

    def __init__(
        self, model: str, rate_hz: float, position: bool = True, corrections: bool = False, events: bool = False
    ) -> None:
        period_ms = _checked_period_ms(model, rate_hz)
        if model.startswith("oem"):
            self._commands = deque(_novatel_commands(period_ms, position, corrections, events))
        else:  # an F9P takes RTCM on every port as delivered
            self._commands = deque(_ublox_commands(model, period_ms, position, events))
        self.notices: list[Notice] = []
        self._model = model
        self._framer = Framer()
        self._sent = 0  # how often the present command has gone out with no answer
        self._due_s = -float("inf")

    @property
    def finished(self) -> bool:
        return not self._commands

    @property
    def succeeded(self) -> bool:
        """The receiver accepted every command that is needed."""
        return self.finished and not self.notices

    def step(self, data: bytes, monotonic_s: float) -> bytes:
        if self.finished:
            return b""
        for frame in self._framer.feed(data):
            if self._sent and (refusal := self._answer(frame)) is not None:
                # An answer does not name its command, so let those to a repeated one die away before the next.
                self._due_s = monotonic_s + ANSWER_TIMEOUT_S * (self._sent - 1)
                self._sent = 0
                self._advance(refusal)
        if self.finished or monotonic_s < self._due_s:
            return b""
        if self._sent == TRIES:
            message = (
                f"The receiver did not answer '{self._commands[0].purpose}' and keeps its present settings:"
                f" check that it is a {self._model}, the baud rate, and the wire to its input"
            )
            self.notices.append(Notice("setup_no_answer", message))
            self._commands.clear()
            return b""
        self._sent += 1
        self._due_s = monotonic_s + ANSWER_TIMEOUT_S
        return self._commands[0].forms[0]

    def _answer(self, frame: Frame) -> str | None:
        """None if the frame does not answer the present command, "" if it accepts it, or else the refusal."""
        if not self._model.startswith("oem"):
            if frame.kind is not Kind.UBX:
                return None
            message, payload = ubx_parts(frame.data)
            answers: dict[int, str] = {Message.ACK_ACK: "", Message.ACK_NAK: "ACK-NAK"}
            return answers.get(message) if payload == self._commands[0].forms[0][2:4] else None
        if frame.kind is Kind.NOVATEL_REPLY and (line := frame.data.strip().decode()).startswith("<"):
            return "" if line == "<OK" else line[1:]
        return None

    def _advance(self, refusal: str) -> None:
        command = self._commands.popleft()
        if refusal and len(command.forms) > 1:
            self._commands.appendleft(command._replace(forms=command.forms[1:]))
        elif refusal and command.required:
            message = f"The receiver refused '{command.purpose}' ({refusal}): is it a {self._model}?"
            self.notices.append(Notice("setup_refused", message))
