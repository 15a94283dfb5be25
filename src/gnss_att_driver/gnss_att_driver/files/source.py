"""What a run needs of its input, be it a folder or a bag."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from gnss_att_common.records import Input, Notice
from gnss_att_common.rig import Rig
from gnss_att_driver.files.faults import Item, UnusableInput


class Source(ABC):
    """The inputs of one run."""

    rig: Rig
    sensors: frozenset[str]  # out of a, b, imu, mag and pos

    def __init__(self, path: Path, strict: bool) -> None:
        self.path = path
        self.strict = strict
        self.rig = Rig()
        self.rig_origin: Path | None = None  # the file or bag that gave the rig

    def records(self) -> Iterator[Input | Notice]:
        """Streamed in order of time, afresh at each call.

        Input that would be misread raises UnusableInput. If the source is not strict, that comes as a Notice with
        the same code, and the samples follow as they are.
        """
        for item in self._items():
            if not isinstance(item, UnusableInput):
                yield item
            elif self.strict:
                raise item
            else:
                yield item.notice

    @abstractmethod
    def fraction_read(self) -> float:
        """How far the latest pass has come, from 0 to 1."""

    @abstractmethod
    def _items(self) -> Iterator[Item]: ...
