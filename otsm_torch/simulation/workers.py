"""The group of processes that a command is part of, and sharing independent tasks among those and their threads."""

import ctypes
import functools
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, Self, TypeVar, cast

import torch
import torch.distributed as dist

from ..support.errors import SettingError

Task = TypeVar("Task")
Result = TypeVar("Result")
# The options of mallopt, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def rank() -> int:
    """This process's number under torchrun, srun or Lightning's own launcher, before any group is joined."""
    for name in ("RANK", "LOCAL_RANK", "SLURM_PROCID"):
        if name in os.environ:
            return int(os.environ[name])
    return 0


def world_size() -> int:
    """How many processes torchrun, srun or Lightning started. A plain sbatch script is one."""
    return int(os.environ.get("WORLD_SIZE") or os.environ.get("SLURM_STEP_NUM_TASKS") or 1)


def lightning_starts_the_processes() -> bool:
    """Whether this process is alone, or was started by Lightning's own launcher and not by torchrun or srun.

    Inside a SLURM job of one task, every process that Lightning starts inherits the task number 0. Its launcher shows
    itself by setting LOCAL_RANK without RANK.
    """
    if world_size() == 1:
        return True
    by_srun = int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1) > 1
    return "LOCAL_RANK" in os.environ and "RANK" not in os.environ and not by_srun


@contextmanager
def process_group(join: bool) -> Iterator[None]:
    """Join the other processes, if there are any. In training, Lightning does the joining."""
    if join and world_size() > 1:
        if not {"MASTER_ADDR", "MASTER_PORT"} <= os.environ.keys():
            raise SettingError("several processes need MASTER_ADDR and MASTER_PORT in their environment: export both")
        dist.init_process_group("gloo", rank=rank(), world_size=world_size(), timeout=timedelta(hours=12))
    try:
        yield
    finally:
        if is_distributed():
            dist.destroy_process_group()


def is_distributed() -> bool:
    return dist.is_available() and dist.is_initialized()


def is_leader() -> bool:
    """Whether this is the one process that prints and writes."""
    return not is_distributed() or dist.get_rank() == 0


def gather(value: Any) -> list[Any]:
    """Every process's value, in the order of their ranks."""
    if not is_distributed():
        return [value]
    values = [None] * dist.get_world_size()
    dist.all_gather_object(values, value)
    return values


def gather_results(function: Callable[[], Result]) -> list[Result]:
    """Every process's result. An error in one is raised in all, or the others would wait for ever."""
    if not is_distributed():
        return [function()]
    try:
        mine: Result | Exception = function()
    except Exception as error:
        mine = error
    results = gather(mine)
    for result in results:
        if isinstance(result, Exception):
            raise result
    return results


def on_leader(function: Callable[[], Result]) -> Result:
    """Run it in the leading process alone, and give every process its result."""
    return cast(Result, gather_results(lambda: function() if is_leader() else None)[0])


class Workers:
    """Gives each of torch's threads whole tasks, and torch one thread inside each.

    That scales better than threading every small operation, and a task's rounding cannot depend
    on the number of threads.

    Args:
        threaded: False for work on an accelerator, which is parallel by itself.
        alone: Leave the other processes out.
    """

    def __init__(self, threaded: bool = True, alone: bool = False) -> None:
        self._torch_threads = torch.get_num_threads()
        self._threads = self._torch_threads if threaded else 1
        self._shared = is_distributed() and not alone
        self.count: int = sum(gather(self._threads)) if self._shared else self._threads

    def __enter__(self) -> Self:
        keep_freed_memory()
        torch.set_num_threads(1)
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="otsm-batch")
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        torch.set_num_threads(self._torch_threads)

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """The results in order. Every process must give the same tasks, and gets all the results."""
        if not self._shared:
            return self._pool.map(function, tasks)
        world = dist.get_world_size()
        shares = gather_results(lambda: list(self._pool.map(function, tasks[dist.get_rank() :: world])))
        return (shares[index % world][index // world] for index in range(len(tasks)))


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc reuse a batch's memory for the next. Getting it anew from the system each time can double the time."""
    if platform.libc_ver()[0] == "glibc":
        for option, megabytes in ((_M_MMAP_THRESHOLD, 32), (_M_TRIM_THRESHOLD, 512), (_M_TOP_PAD, 64)):
            ctypes.CDLL(None).mallopt(option, megabytes << 20)
        # A thread's own arena returns memory 64 MB at a time, whatever the thresholds say.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
