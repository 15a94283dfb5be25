"""Keeps a replay away from other hosts, from a live graph and from other replays."""

import contextlib
import fcntl
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from gnss_att_common.errors import InputError

_SPARE_DOMAINS = range(215, 233)  # few people pick these, and their ports lie above those that Linux hands out


def on_this_host(environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The variables to set so that DDS stays on this host, unless the user has said otherwise.

    A distribution's set-up script exports SUBNET by itself, so there it is not the user's word.
    """
    if "ROS_VERSION" not in environment and environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "SUBNET":
        return {}
    variables = {name: "" for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER") if name in environment}
    if environment.get("ROS_DISTRO") == "humble":
        return variables | {"ROS_LOCALHOST_ONLY": "1"}
    return variables | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


def checked_namespace(namespace: str) -> str:
    """With one leading slash."""
    name = "/" + namespace.strip("/")
    if not re.fullmatch(r"/|(/[A-Za-z_][A-Za-z0-9_]*)+", name):
        raise InputError(f"a namespace is letters, digits and underscores, such as uav1, not {namespace!r:.60}")
    return name


def current_domain() -> int:
    text = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not text.isdecimal() or int(text) > _SPARE_DOMAINS[-1]:
        raise InputError(f"ROS_DOMAIN_ID must be a whole number from 0 to {_SPARE_DOMAINS[-1]}, not {text!r:.60}")
    return int(text)


@contextlib.contextmanager
def claim(domain: int, namespace: str) -> Iterator[bool]:
    """Whether no other graph on this host has this namespace in this domain. If so, it is ours for the `with` block."""
    path = Path(tempfile.gettempdir(), f"gnss-att-{domain}{checked_namespace(namespace).replace('/', '-')}.lock")
    try:
        descriptor = os.open(path, os.O_RDONLY)  # another user's file can be opened, but not with O_CREAT
    except FileNotFoundError:
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        except BlockingIOError:
            is_ours = False
        yield is_ours
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def free_domain(namespace: str) -> Iterator[int]:
    """The user's domain, where their tools look, or a spare one if another graph is there."""
    for domain in (current_domain(), *_SPARE_DOMAINS):
        with claim(domain, namespace) as is_ours:
            if is_ours:
                yield domain
                return
    raise InputError("too many replays run at once: let one end, or give this one a namespace of its own")


def moved_message(domain: int) -> str:
    return f"another graph runs in DDS domain {current_domain()}, so this replay uses ROS_DOMAIN_ID={domain}"
