"""Compiling kernels once, and spreading their work over threads.

Kernels release the GIL and hold no threads of their own. So `torch.set_num_threads` is the one
setting for everything, and a kernel may be called from several threads at once.
"""

import functools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import torch
from numba.core import event

from .cache import attach_cache


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Part of a kernel, for loops so short that a call would count."""
    return numba.njit(error_model="numpy", inline="always")(function)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile at first use. The cache lies beside the source or, if that is read-only, in the user's."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    attach_cache(compiled)
    return compiled


# A kernel whose sums the compiler may reorder, so that their terms need not wait for each other.
summing = functools.partial(kernel, fastmath={"reassoc", "contract"})


def launch(function: Callable[..., Any], count: int, *arguments: Any) -> None:
    """Call ``function(first, last, *arguments)`` on shares of ``range(count)``, one share a thread."""
    threads = max(1, min(torch.get_num_threads(), count))
    edges = [count * share // threads for share in range(threads + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(function, edges[i], edges[i + 1], *arguments) for i in range(1, threads)]
    function(edges[0], edges[1], *arguments)
    for other in others:
        other.result()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child cannot use its parent's threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="otsm-kernel")


class _Notice(event.Listener):
    """Explains the pause of a first compilation. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data.get("dispatcher"), "__module__", "")
        if not self.said and module.startswith("otsm_torch."):
            self.said = True
            print("Compiling kernels for this machine. Later runs load them from a cache.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
