"""Run a program with ROS 2 and our messages in reach, such as a subscriber of your own.

gnss-att exec python listener.py
"""

import argparse
import os
import sys
from pathlib import Path

from gnss_att_common.errors import InputError
from gnss_att_tools.environment import require_ros


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", metavar="PROGRAM", help="python is the one that gnss-att runs on")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, metavar="ARGUMENT", help="passed on as they are")


def run(arguments: argparse.Namespace) -> int:
    require_ros()
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    program = sys.executable if arguments.program == "python" else arguments.program
    try:
        os.execvp(program, [program, *arguments.arguments])
    except OSError as error:
        raise InputError(f"cannot run {program}: {error.strerror}") from None
