"""How the weights that come with `LearnedEstimator` are made.

    python -m otsm_torch.models.train_estimator weights.pt

`otsm train` serves one link. This serves many, of few paths, many rays and recorded channels. `JointEP` receives their
frames with the network as it stands, and each round of the channel's fit becomes an example. The loss is the
logarithm of the channel's error, and a term that makes the stated variance of that error true. The profiles ETU and
TDL-B are left out, so that they can test it.
"""

import math
import random
import sys
import tempfile
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import trange

import otsm_torch as otsm
from otsm_torch.estimation.model import SignalModel
from otsm_torch.estimation.refit import Fit, Tuning, arriving
from otsm_torch.io.files import replacing
from otsm_torch.support.arithmetic import power
from otsm_torch.support.errors import quietly

from .learned_estimator import LearnedEstimator

_STEPS = 3000
_LINKS = 72
_KINDS = ("whole paths", "rays", "whole paths", "rays", "paths", "rays", "recorded", "rays")
_FRAMES = 8
_EXAMPLES_A_STEP = 3
_STEPS_A_BATCH = 5
_KEPT_EXAMPLES = 400
_SNR_RANGES_DB = {"qpsk": (2, 16), "16qam": (10, 30), "64qam": (16, 40)}


class Example(NamedTuple):
    """The arguments of one round, the waveforms that were truly sent, and the samples that they gave without noise."""

    arguments: tuple[SignalModel, Fit, list[Tensor], Tensor]
    sent: list[Tensor]
    clean: Tensor


class _Watched(LearnedEstimator):
    """Keeps the arguments of each round."""

    met: list[tuple[SignalModel, Fit, list[Tensor], Tensor]]

    def _refit(self, model: SignalModel, fit: Fit, waveforms: list[Tensor], noise: Tensor, tuning: Tuning) -> Fit:
        self.met.append((model, fit, waveforms, noise))
        return super()._refit(model, fit, waveforms, noise, tuning)


def write_clusters(path: Path, seed: int) -> None:
    """A recording of a few clusters of rays, each from a narrow range of angles, and at times a line of sight."""
    numbers = np.random.default_rng(seed)
    clusters = 200, 6, 1
    rays = 200, 6, 6
    angles = numbers.uniform(0, math.tau, clusters) + numbers.normal(0, 0.3, rays)
    excess = np.sort(numbers.uniform(0, 1, clusters), 1).repeat(rays[-1], -1)
    excess = excess - excess[:, :1]
    gains = numbers.normal(size=(*rays, 2)) @ [1, 1j] * np.exp(-numbers.uniform(0, 2) * excess)
    gains[:, 0, 0] *= numbers.choice([1, 5], len(gains))
    delays = numbers.uniform(1.5, 4) * excess
    dopplers = numbers.uniform(0.7, 2.5) * np.cos(angles)
    shape = len(gains), -1
    np.savez(path, gains=gains.reshape(shape), delays=delays.reshape(shape), dopplers=dopplers.reshape(shape))


def many_rays(fractional: bool) -> otsm.TDL:
    """One of 3GPP's profiles, or as often a few taps at random delays and powers."""
    settings: dict[str, Any] = {"speed_kmh": random.uniform(150, 650), "fractional_delays": fractional, "rays": 16}
    if random.random() < 0.6:
        longest_ns = random.uniform(2000, 7000)
        delays_ns = sorted([0, longest_ns, *(longest_ns * random.random() ** 2 for _ in range(random.randint(2, 7)))])
        decay_db = random.uniform(0, 15)
        powers_db = [random.gauss(-decay_db * delay / longest_ns, 2) for delay in delays_ns]
        return otsm.TDL(delays_ns=delays_ns, powers_db=powers_db, **settings)
    profile = random.choice(["EVA", "EVA", "EPA", "TDL-A", "TDL-C"])
    return otsm.TDL(profile, delay_spread_ns=random.uniform(100, 500) if "TDL" in profile else None, **settings)


def few_paths(fractional: bool) -> otsm.RandomPaths:
    max_delay = random.randint(2, 4) if fractional else random.randint(4, 7)
    paths = random.choice([max_delay, max_delay + 1, random.randint(2, max_delay)])
    return otsm.RandomPaths(paths, max_delay, random.uniform(1, 3), fractional_delays=fractional)


def random_link(number: int, folder: Path, estimator: LearnedEstimator) -> otsm.Link:
    kind = _KINDS[number % len(_KINDS)]
    fractional = kind != "whole paths" and (kind != "rays" or random.random() < 0.85)
    settings: dict[str, Any] = {"phase_noise_deg2": 0, "estimator": estimator}
    if kind == "rays":
        settings |= {"channel": many_rays(fractional), "delay_bins": random.choice([16, 32, 64, 64])}
    elif kind == "recorded":
        path = folder / f"{number}.npz"
        write_clusters(path, number)
        settings |= {"channel": otsm.RecordedChannel(str(path)), "delay_bins": 32}
    else:
        settings |= {"channel": few_paths(fractional), "delay_bins": random.choice([16, 16, 32])}
    if fractional and random.random() < 0.8:
        settings |= {"window": otsm.RootRaisedCosine(8, 0.25), "sampler": otsm.Sampler(2), "framing": otsm.Framing()}

    if settings["delay_bins"] >= 32 and random.random() < 0.2:
        pilot = otsm.EmbeddedPilot(random.uniform(16, 24))
        return otsm.Link(modulation=random.choice(list(_SNR_RANGES_DB)), pilots=pilot, **settings)
    share = 0.05 * 6 ** random.random()
    modulation = "16qam" if share > 0.15 and random.random() < 0.4 else "qpsk"
    return otsm.Link(modulation=modulation, pilots=otsm.SuperimposedPilots(share), **settings)


@torch.no_grad()
def examples_of(link: otsm.Link, estimator: _Watched) -> list[Example]:
    """From one batch. In half of all batches the detector has priors, as a decoder would give them."""
    lowest, highest = _SNR_RANGES_DB[{2: "qpsk", 4: "16qam", 6: "64qam"}[link.mapping.bits_per_label]]
    draws = link.draw(_FRAMES, torch.empty(_FRAMES).uniform_(lowest, highest))
    estimator.met = []
    frames = link(draws)
    deviation = 3 * torch.rand(_FRAMES, 1)
    prior = deviation**2 / 2 * (1 - 2.0 * draws.bits) + deviation * torch.randn(draws.bits.shape)
    otsm.JointEP(iterations=6, tolerance=0)(frames.observation, prior if random.random() < 0.5 else None)

    model = link.model
    sent = model.grid.waveforms(model.data_values(frames.symbols) + model.pilot_values)
    clean = link.received(draws._replace(noise=0 * draws.noise))
    return [Example(arguments, sent, clean) for arguments in estimator.met]


def loss_of(example: Example, estimator: LearnedEstimator) -> Tensor:
    grid = example.arguments[0].grid
    fit = LearnedEstimator._refit(estimator, *example.arguments, Tuning(keeps_residual=False))
    error = power(arriving(grid, fit.coefficients @ grid.basis, example.sent) - example.clean).mean(1) + 1e-5
    ratio = error.detach() / (fit.error + 1e-5)
    return (error.log() + 0.1 * (ratio - ratio.log()).clamp_max(20)).mean()


def main(path: Path) -> None:
    random.seed(0)
    torch.manual_seed(0)
    estimator = _Watched(pretrained=False)
    with tempfile.TemporaryDirectory() as folder, quietly():
        links = [random_link(number, Path(folder), estimator) for number in range(_LINKS)]
    optimiser = torch.optim.Adam(estimator.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=_STEPS, pct_start=0.05)
    examples: deque[Example] = deque(maxlen=_KEPT_EXAMPLES)
    for step in trange(_STEPS, mininterval=10):
        if step % _STEPS_A_BATCH == 0 or len(examples) < _KEPT_EXAMPLES // 2:
            examples.extend(examples_of(random.choice(links), estimator))
        optimiser.zero_grad()
        for example in random.sample(examples, _EXAMPLES_A_STEP):
            loss_of(example, estimator).backward()
        torch.nn.utils.clip_grad_norm_(estimator.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    with replacing(path) as scratch:
        torch.save(estimator.state_dict(), scratch)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
