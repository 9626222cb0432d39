"""What a receiver costs: its weights, its networks' operations, its solves and its time."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from statistics import fmean

import torch
from torch import Generator, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from ..estimation.known import KnownChannel
from ..estimation.observation import Observation
from ..kernels.banded import counting_solves
from .trial import Trial, evaluating
from .workers import Workers

_MOST_TIMED = 64


@dataclass(frozen=True)
class Cost:
    """Of the estimator, the detector and any decoder together. All but the weights are for one frame as it is sent.

    Attributes:
        weights: Real numbers that were learned.
        network_flops: The multiplications and additions of the matrix products and convolutions in layers with weights.
        solves: How often the frame is equalised.
        seconds: The CPU time of one thread.
    """

    weights: int
    network_flops: float
    solves: float
    seconds: float

    @classmethod
    def mean(cls, costs: Sequence["Cost"]) -> "Cost":
        return cls(
            weights=costs[0].weights,
            network_flops=fmean(cost.network_flops for cost in costs),
            solves=fmean(cost.solves for cost in costs),
            seconds=fmean(cost.seconds for cost in costs),
        )


@torch.no_grad()
def cost_of(trial: Trial, snr_db: float) -> Cost:
    """The mean over one batch of up to 64 frames or codewords. It is received twice: to count, and then to time."""
    link = trial.link
    with evaluating(link, trial.detector), Workers(alone=True):  # Inside it, torch has one thread.
        receive, frames = _reception(trial, snr_db)
        with counting_solves() as solved, _counting_flops(link.estimator, trial.detector) as flops:
            has_estimated = receive()._was_read
        start = time.thread_time()
        receive()
        seconds = time.thread_time() - start

    parts = nn.ModuleList([trial.detector, link.estimator] if has_estimated else [trial.detector])
    weights = sum(weight.numel() * (2 if weight.is_complex() else 1) for weight in parts.parameters())
    # A detector with dense algebra of its own can only say how often it solves.
    solves = sum(solved) / frames or getattr(trial.detector, "solves", 0)
    return Cost(weights, sum(flops) / frames, solves, seconds / frames)


def _reception(trial: Trial, snr_db: float) -> tuple[Callable[[], Observation], int]:
    """The whole receiver's work on one batch, and the number of frames in that."""
    link = trial.link
    count = min(trial.size, _MOST_TIMED)
    generator = Generator().manual_seed(0)
    draws = link.draw_codewords(count, snr_db, generator)[0] if link.code else link.draw(count, snr_db, generator)
    sent = link(draws)

    def receive() -> Observation:
        observation = sent.observation
        if not isinstance(link.estimator, KnownChannel):
            assert observation.samples is not None
            with warnings.catch_warnings(action="ignore"):  # They are about signals from outside.
                observation = link.receive(observation.samples.squeeze(1), snr_db)
        if link.code:
            trial.decode(observation, count)
        else:
            trial.detect_uncoded(observation, sent.bits)
        return observation

    return receive, len(sent.bits)


@contextmanager
def _counting_flops(*parts: nn.Module) -> Iterator[list[int]]:
    """A list whose sum is the operations that torch counts while a module with weights of its own is at work."""
    layers = [module for module in nn.ModuleList(parts).modules() if list(module.parameters(recurse=False))]
    flops: list[int] = []
    if not layers:
        yield flops
        return
    from torch.utils.flop_counter import FlopCounterMode  # It takes a second to import.

    counter = FlopCounterMode(display=False)
    at_entry: list[int] = []

    def enter(*call: object) -> None:
        at_entry.append(counter.get_total_flops())

    def leave(*call: object) -> None:
        before = at_entry.pop()
        if not at_entry:  # An inner layer's operations are among the outer one's.
            flops.append(counter.get_total_flops() - before)

    with ExitStack() as stack, _unfused(), counter:
        for layer in layers:
            stack.enter_context(layer.register_forward_pre_hook(enter))
            stack.enter_context(layer.register_forward_hook(leave))
        yield flops


@contextmanager
def _unfused() -> Iterator[None]:
    """The counter does not see into torch's fused kernels for recurrent layers and for attention."""
    backends = torch.backends
    had_mkldnn = backends.mkldnn.enabled
    had_fast_path = backends.mha.get_fastpath_enabled()
    try:
        backends.mkldnn.enabled = False  # type: ignore[assignment]
        backends.mha.set_fastpath_enabled(False)
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        backends.mkldnn.enabled = had_mkldnn
        backends.mha.set_fastpath_enabled(had_fast_path)
