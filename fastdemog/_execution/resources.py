"""What this process may use: cores, memory and disk."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fastdemog._errors import refuse
from fastdemog._job import Layout
from fastdemog._store import schema

_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [math.ceil(quota / period) for quota, period in _limits("cpu.max")]
    return max(min([cores, *quotas]), 1)


def usable_memory() -> float:
    """Bytes, or infinity where the system does not say."""
    limits: list[float] = [math.inf, *(limit for (limit,) in _limits("memory.max"))]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        lines = Path("/proc/meminfo").read_text().splitlines()
        limits += [1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable:")]
    return min(limits)


def _limits(name: str) -> Iterator[list[int]]:
    """The limits that a container or a batch queue sets on this process's control group and those above it."""
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                yield [int(word) for word in (_CONTROL_GROUPS / folder / name).read_text().split()]


def result_bytes(layout: Layout, work: int) -> int:
    """The size of the results of `work` replicates, counted over all scenarios."""
    rows = work * schema.item_bytes(schema.row_fields(layout))
    return rows + work // layout.replicates * schema.item_bytes(schema.summary_fields(layout))


def check_memory(layout: Layout, work: int) -> None:
    needed, free = result_bytes(layout, work), usable_memory()
    if needed > 0.9 * free:
        problem = f"the result needs {amount_text(needed)} of memory, and {amount_text(free)} is available"
        raise refuse("run", problem, f"Write it to a file with -o (out=...), or {_smaller(layout)}.")


def check_disk(path: Path, layout: Layout, work: int) -> None:
    labels = 4 * min(work, layout.replicates) if layout.per_replicate else 0
    needed, usage = result_bytes(layout, work) + labels, shutil.disk_usage(path.parent)
    # Some network file systems report no size at all.
    if usage.total and needed > usage.free:
        problem = f"the run needs {amount_text(needed)} of disk space, and {amount_text(usage.free)} is free"
        raise refuse(str(path), problem, f"Free some space, write to another disk, or {_smaller(layout)}.")


def _smaller(layout: Layout) -> str:
    return 'use fewer replicates or keep = "summary"' if layout.per_replicate else "use fewer scenarios or steps"


def amount_text(size: float) -> str:
    power = min(int(math.log10(max(size, 1))) // 3, 5)
    return f"{size / 1000**power:,.{min(power, 1)}f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
