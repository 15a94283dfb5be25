"""Reads rosbag2's SQLite files."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from gnss_att_common.errors import InputError
from gnss_att_driver.bags.container import Channel, Container, Message


class SqliteFile(Container):
    def messages(self) -> Iterator[Message]:
        # A recorder that was killed leaves its last messages in a journal, which an immutable file would ignore.
        mode = "mode=ro" if self.path.with_name(self.path.name + "-wal").exists() else "immutable=1"
        channels = None
        try:
            with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?{mode}", uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # opens a file that is shorter than its header says
                rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
                channels = {key: Channel(*map(str, rest)) for key, *rest in rows}
                read_bytes = 0
                for key, log_time_ns, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
                    if key in channels and isinstance(log_time_ns, int) and isinstance(data, bytes):
                        self.read_bytes = read_bytes = read_bytes + len(data)
                        yield Message(channels[key], log_time_ns, data)
                    else:  # a page that is only partly there
                        self.cut = True
        except sqlite3.Error as error:
            if channels is None:
                raise InputError(f"{self.path}: not a rosbag2 database, or cut before its topics ({error})") from None
            self.cut = True
        self.read_bytes = self.size
