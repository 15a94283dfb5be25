"""Reads MCAP (https://mcap.dev/spec), and names its records for the writer."""

import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path

from gnss_att_driver.bags.container import Channel, Container, Message

MAGIC = b"\x89MCAP0\r\n"
RECORD = struct.Struct("<BQ")  # opcode, length
MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
CHUNK = struct.Struct("<QQQI")  # first and last log time, unpacked size, its CRC
OUR_METADATA = "gnss_att"


class Op(IntEnum):
    HEADER = 1
    FOOTER = 2
    SCHEMA = 3
    CHANNEL = 4
    MESSAGE = 5
    CHUNK = 6
    MESSAGE_INDEX = 7
    CHUNK_INDEX = 8
    STATISTICS = 11
    METADATA = 12
    METADATA_INDEX = 13
    SUMMARY_OFFSET = 14
    DATA_END = 15


def _texts(data: bytes, offset: int, count: int) -> tuple[list[str], int]:
    """Strings that follow each other, and the offset after them."""
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", data, offset)
        offset += 4 + length
        texts.append(data[offset - length : offset].decode("utf-8", "replace"))
    return texts, offset


class McapFile(Container):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._types: dict[int, str] = {}
        self._channels: dict[int, Channel] = {}

    def messages(self) -> Iterator[Message]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            while len(head := file.read(RECORD.size)) == RECORD.size and head[0]:  # a power cut may leave zeros
                op, length = RECORD.unpack(head)
                if op in (Op.DATA_END, Op.FOOTER):
                    self.read_bytes = self.size
                    return
                if op not in (Op.SCHEMA, Op.CHANNEL, Op.MESSAGE, Op.CHUNK, Op.METADATA):
                    file.seek(min(file.tell() + length, self.size))
                    continue
                body = self._read(file, length)
                try:
                    if op == Op.CHUNK:
                        yield from self._chunk(body, whole=len(body) == length)
                    elif len(body) < length:
                        self.bad_bytes += len(body)
                    elif message := self._record(op, body):
                        yield message
                except struct.error:
                    self.bad_bytes += len(body)
            self.cut = True

    def _chunk(self, body: bytes, whole: bool) -> Iterator[Message]:
        _, _, size, crc = CHUNK.unpack_from(body)
        (compression,), offset = _texts(body, CHUNK.size, 1)
        (length,) = struct.unpack_from("<Q", body, offset)
        data = self._unpacked(compression, body[offset + 8 : offset + 8 + length], size)
        if whole and (len(data) != size or crc not in (0, zlib.crc32(data))):
            self.bad_bytes += len(body)
            return
        offset = 0
        while offset + RECORD.size <= len(data):
            op, length = RECORD.unpack_from(data, offset)
            offset += RECORD.size + length
            if offset <= len(data) and (message := self._record(op, data[offset - length : offset])):
                yield message

    def _record(self, op: int, body: bytes) -> Message | None:
        if op == Op.MESSAGE:
            key, _, log_time_ns, _ = MESSAGE.unpack_from(body)
            if channel := self._channels.get(key):
                return Message(channel, log_time_ns, body[MESSAGE.size :])
            self.bad_bytes += len(body)
        elif op == Op.SCHEMA:
            self._types[struct.unpack_from("<H", body)[0]] = _texts(body, 2, 1)[0][0]
        elif op == Op.CHANNEL:
            key, schema = struct.unpack_from("<HH", body)
            (topic, encoding), _ = _texts(body, 4, 2)
            package, _, name = self._types.get(schema, "").replace("/msg/", "/").partition("/")
            self._channels[key] = Channel(topic, f"{package}/msg/{name}", encoding)
        elif op == Op.METADATA:
            (name,), offset = _texts(body, 0, 1)
            offset += 4
            while name == OUR_METADATA and offset < len(body):
                (key_name, value), offset = _texts(body, offset, 2)
                if key_name == "rig":
                    self.rig_text = value
        return None
