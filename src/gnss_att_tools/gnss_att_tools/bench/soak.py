"""A long simulated flight with a base, across the end of a GPS week, with the faults of `bench faults` in turn.

It goes through the engines for 24 hours, and then through the ROS 2 graph for two. It passes with no wrong fix, no
number that is not finite, no lost sample, and memory within 5 % of its level at ten minutes (or half-way through a
shorter run). Between the faults the attitude must be honest and useful. It prints the counts every ten simulated
minutes, and each failure when it is found.
"""

import argparse

from gnss_att_common.errors import InputError
from gnss_att_tools.bench.soak_judge import USEFUL_SD_DEG
from gnss_att_tools.bench.soak_run import Soak
from gnss_att_tools.bench.tables import markdown
from gnss_att_tools.environment import require_ros

MEMORY_GROWTH_LIMIT = 0.05
MISLEADING_LIMIT, VAGUE_LIMIT = 0.001, 0.2  # shares of the time between the faults
_PARTS = {"engines": (86_400.0, 1.0), "graph": (7200.0, 5.0)}  # the duration, and the rate of GNSS epochs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=_PARTS, help="one part; the engines need no ROS")
    parser.add_argument(
        "--duration", metavar="S", type=float, help="simulated time of each part (default: 86400 and 7200)"
    )
    parser.add_argument(
        "--rate",
        metavar="R",
        type=float,
        default=4.0,
        help="the graph's speed against real time, with the nodes running as in flight (default: 4); "
        "at 0 the replay paces them",
    )
    parser.add_argument("--seed", type=int, default=1)


def figures(soak: Soak) -> list[tuple[str, str, bool | None]]:
    """Each with its verdict, or None if it has no limit."""
    counts = soak.counts

    def none_of(name: str, key: str, total: int) -> tuple[str, str, bool | None]:
        return name, f"{counts[key]:,} of {total:,}", counts[key] == 0 < total

    def between_faults(what: str, key: str, limit: float) -> tuple[str, str, bool | None]:
        count, total = counts[key], counts["headings"]
        return f"Seconds between the faults with {what}", f"{count:,} of {total:,}", count <= limit * total

    results = counts["attitudes"] + counts["epochs"] + counts["rtk_epochs"]
    rows = [
        none_of("Wrong baseline fixes", "wrong", counts["fixed"]),
        none_of("Wrong RTK fixes", "rtk_wrong", counts["rtk_fixed"]),
        none_of("Results that are not finite", "not_finite", results),
        none_of("Sound IMU samples with no attitude", "imu_unanswered", counts["imu_good"]),
        none_of("Epochs with no baseline result", "baseline_unanswered", counts["baseline_good"]),
        none_of("Epochs with no RTK result", "rtk_unanswered", counts["rtk_good"]),
    ]
    if sent := counts["imu_sent"]:
        lost = sent - counts["imu_received"]
        rows.append(("IMU messages that did not reach the fusion node", f"{lost:,} of {sent:,}", lost == 0))
    for name, reference in soak.reference_memory.items():
        growth = soak.peak_memory[name] / reference - 1
        text = f"{reference / 1e6:.1f} MB, then at most {growth:+.1%}"
        rows.append((f"Memory of the {name}", text, growth <= MEMORY_GROWTH_LIMIT))
    return [
        *rows,
        ("Faults", f"{len({fault.start_s for fault in soak.flight.scenario.faults}):,}", None),
        ("Baseline fixes that follow a moved antenna or false signals", f"{counts['followed']:,}", None),
        ("RTK fixes that follow a spoofer", f"{counts['rtk_followed']:,}", None),
        ("IMU samples with no attitude, in or just after a fault of the IMU", f"{counts['imu_excused']:,}", None),
        between_faults("a misleading heading", "misleading", MISLEADING_LIMIT),
        between_faults("a misleading tilt", "misleading_tilt", MISLEADING_LIMIT),
        between_faults(f"a σ of over {USEFUL_SD_DEG:g}°", "vague", VAGUE_LIMIT),
        ("Largest heading error between the faults, after the first minute", f"{soak.worst_heading_deg:.2f}°", None),
    ]


def run(arguments: argparse.Namespace) -> int:
    is_too_short_or_long = arguments.duration is not None and not 70 <= arguments.duration <= 604_800
    if is_too_short_or_long or not 0 <= arguments.rate <= 1000:
        raise InputError("--duration must be between 70 s and a week, and --rate between 0 and 1000")
    if arguments.seed < 0:
        raise InputError("--seed must be at least 0")
    parts = [arguments.only] if arguments.only else list(_PARTS)
    if "graph" in parts:
        require_ros()
    has_failed = False
    for part in parts:
        duration_s, gnss_rate_hz = arguments.duration or _PARTS[part][0], _PARTS[part][1]
        print(f"{duration_s:,g} simulated seconds through the {part}, with GNSS at {gnss_rate_hz:g} Hz", flush=True)
        soak = Soak(duration_s, arguments.seed, gnss_rate_hz)
        if part == "engines":
            soak.run_engines()
        else:
            soak.run(arguments.rate)
        rows = figures(soak)
        table = [(name, text, {True: "pass", False: "FAIL", None: ""}[passed]) for name, text, passed in rows]
        print(f"\n{markdown(('Figure', 'Measured', 'Check'), table)}\n", flush=True)
        has_failed |= any(passed is False for _, _, passed in rows)
    return int(has_failed)
