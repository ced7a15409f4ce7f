"""The memory at hand, for files that are read before any C is compiled. runtime/support/machine.c asks the same."""

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

SYSTEM_ROOT = Path("/")  # under which the kernel's files are found


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        return path.read_text().splitlines()
    return []


def _kilobytes(file: str, label: str) -> float | None:
    found = (line.split()[1] for line in _lines(SYSTEM_ROOT / "proc" / file) if line.startswith(label))
    return next((1024 * float(figure) for figure in found), None)


def _limits_of_control_groups() -> Iterator[float]:
    for line in _lines(SYSTEM_ROOT / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers:
            continue
        mount, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            yield from map(float, filter(str.isdigit, _lines(SYSTEM_ROOT / "sys/fs/cgroup" / mount / folder / file)))


def available_bytes() -> float:
    free = _kilobytes("meminfo", "MemAvailable:") or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")
    in_group = min(_limits_of_control_groups(), default=math.inf) - (_kilobytes("self/status", "VmRSS:") or 0)
    addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
    unmapped = math.inf if addresses < 0 else addresses - (_kilobytes("self/status", "VmSize:") or 0)
    return max(0, min(free + (_kilobytes("meminfo", "SwapFree:") or 0), in_group, unmapped))
