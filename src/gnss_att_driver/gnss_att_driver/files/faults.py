"""What the readers say of a file that they can read only in part, or that must not be used as it is."""

from pathlib import Path
from typing import TypeAlias

from gnss_att_common.errors import InputError
from gnss_att_common.records import Input, Notice


class UnusableInput(InputError):
    """Input that can be read, but would give a wrong result or none.

    Readers yield it among their records and go on. A run raises it; a check-up reports its notice instead.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{message} [{code}]")
        self.code = code
        self.notice = Notice(code, message)


Item: TypeAlias = Input | Notice | UnusableInput


def cut_short(path: Path, line: int | None = None) -> Notice:
    place = "" if line is None else f" at line {line}"
    return Notice("file_cut", f"{path.name} is cut short{place}; what came before the cut is used")


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: {(error.strerror or str(error)).lower()}")
