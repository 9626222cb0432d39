"""Sharing independent tasks among threads and, under torch.distributed, among processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar, cast

import torch
import torch.distributed as dist

from .allocator import keep_freed_memory

Task = TypeVar("Task")
Result = TypeVar("Result")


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
