"""What the benchmarks of speed share: timing in turn, and a table of ratios beside their targets."""

import platform
import time
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

import torch
from torch import nn

import otsm_torch as otsm
from otsm_torch.io.tables import as_text
from otsm_torch.simulation.trial import frames_per_batch
from otsm_torch.simulation.workers import keep_freed_memory

SNR_DB = 14


@dataclass(frozen=True)
class Work:
    """A function to time, and the frames or symbols that one call handles."""

    run: Callable[[], object]
    count: int


@dataclass(frozen=True)
class Result:
    """The cost of our work and of what it is set beside, in seconds or in bytes.

    Attributes:
        at_most: Whether the target limits our cost over theirs. If not, it is a least speed-up.
    """

    work: str
    beside: str
    ours: float
    theirs: float
    _: KW_ONLY
    target: float
    at_most: bool = False
    unit: str = "µs a frame"
    note: str = ""

    def row(self) -> dict[str, str]:
        scale = 1e-6 if self.unit == "MB" else 1e6
        if self.at_most:
            ratio = self.ours / self.theirs
            is_met = ratio <= self.target
        else:
            ratio = self.theirs / self.ours
            is_met = ratio >= self.target
        return {
            "Work": self.work,
            "Beside": self.beside,
            "Ours": f"{self.ours * scale:,.1f}",
            "Theirs": f"{self.theirs * scale:,.1f}",
            "Unit": self.unit,
            "Ratio": f"{ratio:,.2f} {'times the cost' if self.at_most else 'times as fast'}",
            "Target": f"{'≤' if self.at_most else '≥'} {self.target:g}",
            "Met": "yes" if is_met else "NO",
        }


def use_one_thread() -> None:
    torch.set_num_threads(1)
    keep_freed_memory()


def race(*works: Work, rounds: int = 3, clock: Callable[[], float] = time.process_time) -> list[float]:
    """The best seconds for each frame or symbol of each work. They take turns, so that all meet the same machine."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = clock()
            work.run()
            best[index] = min(best[index], (clock() - start) / work.count)
    return best


def batch(link: otsm.Link) -> otsm.Observation:
    return link.sample(frames_per_batch(link), SNR_DB, torch.Generator().manual_seed(0)).observation


def sweep(link: otsm.Link, detector: nn.Module, batches: int = 1, threads: int = 1) -> Work:
    """One point, from the draws to the count."""
    frames = batches * frames_per_batch(link)

    def run() -> None:
        torch.set_num_threads(threads)
        otsm.simulate(link, detector, [SNR_DB], min_errors=10**9, max_frames=frames)
        torch.set_num_threads(1)

    return Work(run, frames)


def report(results: Iterable[Result]) -> None:
    results = list(results)
    print(f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}, torch {torch.__version__}\n")
    print(as_text([result.row() for result in results]))
    for result in results:
        if result.note:
            print(f"{result.work}: {result.note}")
