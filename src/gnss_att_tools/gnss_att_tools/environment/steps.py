"""Set-up steps: one process at a time, progress on standard error, and the tools' chatter in a log."""

import hashlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gnss_att_common.errors import InputError

_PROGRESS_PERIOD_S = 5
_INSTALLERS = {"apt-get": "sudo apt-get install", "dnf": "sudo dnf install", "pacman": "sudo pacman -S"}
_OTHER_NAMES = {
    "dnf": {"g++": "gcc-c++", "python3-dev": "python3-devel", "python3-venv": "python3"},
    "pacman": {"g++": "gcc", "python3-dev": "python", "python3-venv": "python"},
}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def missing_tools(tools: dict[str, str], purpose: str) -> InputError:
    """The error for tools that are absent, given with the Debian package of each."""
    manager = next((name for name in _INSTALLERS if shutil.which(name)), "apt-get")
    packages = " ".join(_OTHER_NAMES.get(manager, {}).get(package, package) for package in tools.values())
    return InputError(f"{purpose} needs {' and '.join(tools)}. Install with: {_INSTALLERS[manager]} {packages}")


@dataclass(frozen=True)
class Workshop:
    """A folder in which this process alone sets things up."""

    log: Path
    lock_descriptor: int

    def run(self, title: str, *commands: Sequence[str | Path], environment: dict[str, str] | None = None) -> None:
        started = time.monotonic()
        _say(f"gnss-att: {title} ")
        try:
            for command in commands:
                if self._logged(command, environment) != 0:
                    raise InputError(f"{title} failed: {self._cause()} (the rest is in {self.log})")
            _say(f" {time.monotonic() - started:.0f} s")
        finally:
            _say("\n")

    def _logged(self, command: Sequence[str | Path], environment: dict[str, str] | None) -> int:
        # The tool shares the lock, so that it keeps others out even if this process is killed first.
        with self.log.open("w") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                cwd=self.log.parent,
                pass_fds=[self.lock_descriptor],
            )
        try:
            while True:
                try:
                    return process.wait(_PROGRESS_PERIOD_S)
                except subprocess.TimeoutExpired:
                    _say(".")
        finally:
            process.terminate()
            process.wait()

    def _cause(self) -> str:
        lines = [line.strip() for line in self.log.read_text(errors="replace").splitlines() if line.strip()]
        for mark in ("ERROR: ", "Error: ", "error: ", "Error", ""):  # pip's, Python's, a compiler's, CMake's, any
            if marked := [line for line in lines if mark in line]:
                return marked[-1][:200]
        return "no output"


@contextmanager
def workshop(folder: Path) -> Iterator[Workshop]:
    """Wait until no other process sets up in `folder`. The system frees the lock however its holder ends."""
    import fcntl  # absent on Windows, where only the offline commands run

    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "setup.lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"cannot set up in {folder}: {error.strerror}. Set GNSS_ATT_CACHE to another folder") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _say("gnss-att: waiting for another gnss-att to finish setting up\n")
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield Workshop(folder / "setup.log", descriptor)
    finally:
        os.close(descriptor)


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)
