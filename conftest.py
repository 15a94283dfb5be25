"""Fixtures for every package's tests."""

import os
from pathlib import Path

import pytest

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. Its absence skips a test, and fails it in CI."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not (folder / "recordings").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the real data in ../shared is absent")
    return folder
