"""Reads ROS 1 bags (format 2.0)."""

import struct
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path

from gnss_att_common.errors import InputError
from gnss_att_driver.bags.container import Channel, Container, Message

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(header):
        length = int.from_bytes(header[offset : offset + 4], "little")
        offset += 4 + length
        name, _, value = header[offset - length : offset].partition(b"=")
        fields[name] = value
        if not length:
            break
    return fields


class Ros1File(Container):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._channels: dict[bytes, Channel] = {}

    def messages(self) -> Iterator[Message]:
        with self.path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{self.path}: only version 2.0 of the ROS 1 format is supported")
            try:
                yield from self._records(lambda length: self._read(file, length), in_chunk=False)
            except (KeyError, struct.error):  # nothing marks where the next record starts
                self.cut = True
                self.bad_bytes += self.size - self.read_bytes

    def _records(self, read: Callable[[int], bytes], in_chunk: bool) -> Iterator[Message]:
        while head := read(4):
            fields = _fields(read(*struct.unpack("<I", head)))
            (length,) = struct.unpack("<I", read(4))
            op = fields[b"op"]
            if op == _CHUNK and fields[b"compression"] == b"none":
                continue  # its records follow as they are, also in a chunk that was never given its length
            data = read(length)
            if op == _CHUNK and not in_chunk:
                (size,) = struct.unpack("<I", fields[b"size"])
                unpacked = self._unpacked(fields[b"compression"].decode("ascii", "replace"), data, size)
                self.bad_bytes += 0 if unpacked else len(data)
                yield from self._records(BytesIO(unpacked).read, in_chunk=True)
            if len(data) < length:
                self.cut = True
                self.bad_bytes += 0 if op == _CHUNK else len(data)
            elif op == _MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield Message(self._channels[fields[b"conn"]], seconds * 10**9 + nanoseconds, data)
            elif op == _CONNECTION:
                topic, name = (text.decode("utf-8", "replace") for text in (fields[b"topic"], _fields(data)[b"type"]))
                self._channels[fields[b"conn"]] = Channel(topic, name.replace("/", "/msg/"), "ros1")
            elif op == _BAG_HEADER:
                self.cut = not 0 < int.from_bytes(fields[b"index_pos"], "little") <= self.size
