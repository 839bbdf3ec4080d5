"""How much more memory this process may take: within the node's, its control groups' and its own limits."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controllers' names: the folder, the file of the limit, and the entry of memory.stat that cannot be reclaimed.
HIERARCHIES = {"": ("", "memory.max", "anon"), "memory": ("memory", "memory.limit_in_bytes", "total_rss")}


def free_bytes(ranks_on_node: int = 1) -> float:
    """The ranks of a node share its memory and a job's limit. `ulimit` holds for each alone."""
    shared = min(psutil.virtual_memory().available, *_cgroup_room(), float("inf"))
    used = psutil.Process().memory_info()
    taken = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
    own = [
        limit - size for kind, size in taken.items() if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]
    return max(min([shared / ranks_on_node, *own]), 0)


def _cgroup_room() -> Iterator[int]:
    """A scheduler or a container may set its limit on any group above the process's own."""
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, name = line.split(":", 2)
        for mount, limit, held in (HIERARCHIES[kind] for kind in controllers.split(",") if kind in HIERARCHIES):
            own = Path(name.lstrip("/"))
            for group in (CGROUPS / mount / part for part in (own, *own.parents)):
                with suppress(OSError, ValueError):  # no such group in this container, or no limit
                    room = int((group / limit).read_text())
                    statistics = group / "memory.stat"
                    entries = dict(map(str.split, statistics.read_text().splitlines())) if statistics.exists() else {}
                    yield room - int(entries.get(held, 0))
