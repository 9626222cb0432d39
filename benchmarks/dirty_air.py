"""The robust receivers beside each other on the same frames, their time, and how well RobustEP is tuned.

python benchmarks/dirty_air.py [gaps] [unseen] [modem] [speed] [tuning]
"""

import sys
from functools import partial
from types import ModuleType
from typing import Any
from unittest.mock import patch

import torch
from timing import Result, Work, batch, race, report, use_one_thread
from torch import Tensor, nn

import otsm_torch as otsm
from otsm_torch.detection import bursts, remedies, robust
from otsm_torch.io.tables import as_text
from otsm_torch.report.rows import describe_ber
from otsm_torch.runs.trained import StoredRun
from otsm_torch.support.seeding import Purpose, generator_for


class OneBurst(otsm.Impulses):
    """Exactly one in each frame, where those of `Impulses` come at random."""

    def _hits(self, frames: int, instants: int, generator: torch.Generator) -> Tensor:
        start = torch.randint(instants - self.length + 1, (frames, 1, 1), generator=generator)
        since_start = torch.arange(instants) - start
        return ((since_start >= 0) & (since_start < self.length)).float()


IMPULSES = otsm.Impulses(share=0.04, level_db=20)
BURSTS = otsm.Impulses(share=0.0625, level_db=10, length=16)
# Each with its target BER, and an SNR in dB that lies a little under what it needs.
SEEN = {
    "Clean air": (None, 1e-3, 11.5),
    "Impulses": (IMPULSES, 1e-3, 12),
    "One burst": (OneBurst(level_db=10, length=16), 1e-3, 12.5),
    "Bursts": (BURSTS, 1e-3, 13.5),
    "Clipping": (otsm.ADC(bits=16, full_scale=0.7), 1e-3, 12.5),
    "Two bits": (otsm.ADC(bits=2, full_scale=1.41), 1e-2, 13),
    "Tone": (otsm.Tone(level_db=0), 1e-3, 11.5),
}
STEP_DB = 2
FRAMES = 1536
FEW_FRAMES = 256
RESAMPLINGS = 1000

UNSEEN = {
    "Two tones of 0 dB": [otsm.Tone(0), otsm.Tone(0)],
    "Two tones of -15 dB": [otsm.Tone(-15), otsm.Tone(-15)],
    "A sweeping tone of 0 dB": otsm.Tone(0, sweep=0.1),
    "A wide sweep of -12 dB": otsm.Tone(-12, sweep=1),
    "A heavy tail": [otsm.Impulses(0.2, -8), otsm.Impulses(0.04, 2), otsm.Impulses(0.008, 12)],
}
UNSEEN_SNR_DB = 13

ON_THE_MODEM = {"Impulses": IMPULSES, "Bursts": BURSTS, "Tone": otsm.Tone(0), "Three bits": otsm.ADC(3, full_scale=2)}
MODEM_SNR_DB = 6.5
MODEM_CODEWORDS = 192

THRESHOLDS = {
    robust: ["_LINE", "_BAND", "_BAND_REACH", "_BAND_WEIGHT", "_FLOOR_QUANTILE"],
    bursts: ["_FIRST_THRESHOLD", "_ROUNDS", "_REACH", "_PRIOR_LEVEL", "_PRIOR_HITS", "_PRIOR_STARTS"],
    remedies: ["_OUTLIER"],
}
TUNING_FRAMES = 128  # Of each disturbance.
TUNING_SNR_DB = 11


def _run_robust() -> tuple[otsm.Link, otsm.RobustNetwork]:
    mixture, network = otsm.load_run("robust")
    assert isinstance(network, otsm.RobustNetwork)
    return mixture, network


@torch.no_grad()
def speed() -> None:
    """Each cleaning beside the same receiver without it."""
    mixture, network = _run_robust()
    modem, modem_network = otsm.load_run("modem")
    results = []
    for name, link, receiver in [("default", mixture, otsm.EP()), ("modem's", modem, modem_network)]:
        observation = batch(link)
        detectors = [receiver, network.around(receiver), otsm.RobustEP(receiver)]
        works = [Work(partial(detector.eval(), observation), len(observation)) for detector in detectors]
        plain, *cleaning = race(*works, rounds=5)
        for detector, seconds in zip(detectors[1:], cleaning, strict=True):
            work = f"{type(detector).__name__} on the {name} link"
            results.append(Result(work, type(receiver).__name__, seconds, plain, target=2, at_most=True))
    report(results)


@torch.no_grad()
def gaps() -> None:
    """The SNR that each receiver needs. All get the same frames, so their differences have narrow intervals."""
    mixture, network = _run_robust()
    for name, (disturbance, target, snr_db) in (SEEN | {"Mixture": (mixture.after_noise, 5e-3, 11)}).items():
        link = mixture.replace(after_noise=disturbance, estimator=otsm.KnownChannel(disturbances=True))
        told = _needed_db(link, otsm.ToldEP(), target, snr_db)
        classical = _needed_db(link, otsm.RobustEP(), target, snr_db)
        learned = _needed_db(link, network, target, snr_db)
        plain = _count(link, otsm.EP(), snr_db + STEP_DB, FEW_FRAMES)
        print(
            f"{name}: ToldEP needs {_with_interval(told)} dB. EP's BER at {snr_db + STEP_DB} dB: {describe_ber(plain)}"
        )
        print(f"  RobustEP - ToldEP: {_with_interval(classical - told)}")
        print(f"  network - ToldEP: {_with_interval(learned - told)}")
        print(f"  network - RobustEP: {_with_interval(learned - classical)}", flush=True)


def _needed_db(link: otsm.Link, detector: nn.Module, target: float, snr_db: float) -> Tensor:
    """On a straight line in log BER through two points: for the frames as they are, and then for each resampling."""
    above, below = (_ber_by_frame(link, detector, each_db) for each_db in (snr_db, snr_db + STEP_DB))
    resampled = torch.randint(FRAMES, (RESAMPLINGS, FRAMES), generator=torch.Generator().manual_seed(0))
    picks = torch.cat([torch.arange(FRAMES)[None], resampled])
    high = above[picks].mean(1)
    low = below[picks].mean(1)
    return snr_db + STEP_DB * (high / target).log() / (high / low).log()


def _ber_by_frame(link: otsm.Link, detector: nn.Module, snr_db: float) -> Tensor:
    bers = []
    for number in range(FRAMES // FEW_FRAMES):
        frames = link.sample(FEW_FRAMES, snr_db, generator_for(Purpose.MEASURING, seed=0, batch=number))
        bers.append(((detector(frames.observation) < 0) != frames.bits).float().mean(1))
    return torch.cat(bers)


def _with_interval(values: Tensor) -> str:
    low, high = values[1:].quantile(torch.tensor([0.025, 0.975]))
    return f"{values[0]:.2f} [{low:.2f}, {high:.2f}]"


def _count(link: otsm.Link, detector: nn.Module, snr_db: float, frames: int, **options: Any) -> otsm.Point:
    return otsm.simulate(link, detector, [snr_db], min_errors=10**9, max_frames=frames, **options)[0]


def unseen() -> None:
    """Kinds of disturbance that neither the training nor the tuning has met."""
    mixture, network = _run_robust()
    for name, disturbance in UNSEEN.items():
        link = mixture.replace(after_noise=disturbance)
        for detector in (otsm.EP(), otsm.RobustEP(), network):
            point = _count(link, detector, UNSEEN_SNR_DB, FEW_FRAMES)
            print(f"{name}, {type(detector).__name__}: {describe_ber(point)}", flush=True)


def modem() -> None:
    """The FER under each disturbance, beside that of the receiver without a cleaning in clean air, at 1.5 dB less."""
    run = StoredRun("modem").build()
    network = _run_robust()[1]
    cases = [("Clean air", run.detector, MODEM_SNR_DB)]
    for cleaning in (network.around(run.detector), otsm.RobustEP(run.detector)):
        cases += [(name, cleaning, MODEM_SNR_DB + 1.5) for name in ON_THE_MODEM]
    for name, detector, snr_db in cases:
        link = run.link.replace(after_noise=ON_THE_MODEM.get(name))
        point = _count(link, detector, snr_db, MODEM_CODEWORDS, decoder=run.decoder)
        fer = f"{point.fer:.3f} [{point.fer_low:.3f}, {point.fer_high:.3f}]"
        print(f"{name}, {type(detector).__name__}, at {snr_db} dB: {fer}", flush=True)


def tuning() -> None:
    """The geometric mean of the BERs under the mixture's choices, with each threshold halved and doubled."""
    mixture, _ = otsm.load_run("robust")
    assert isinstance(mixture.after_noise, otsm.OneOf)
    generator = generator_for(Purpose.TUNING, seed=0)
    links = [mixture.replace(after_noise=choice) for choice in mixture.after_noise.choices]
    batches = [link.sample(TUNING_FRAMES, TUNING_SNR_DB, generator) for link in links]
    as_it_is = _mean_ber(otsm.RobustEP(), batches)

    def change(module: ModuleType, name: str, factor: float) -> str:
        value = getattr(module, name)
        with patch.object(module, name, type(value)(value * factor)):
            return f"{_mean_ber(otsm.RobustEP(), batches) / as_it_is - 1:+.1%}"

    rows = []
    for module, names in THRESHOLDS.items():
        for name in names:
            rows.append({"Threshold": name, "Halved": change(module, name, 0.5), "Doubled": change(module, name, 2)})
    print(f"BER {as_it_is:.2e}\n{as_text(rows)}")


@torch.no_grad()
def _mean_ber(detector: nn.Module, batches: list[otsm.Frames]) -> float:
    bers = [((detector(frames.observation) < 0) != frames.bits).float().mean() for frames in batches]
    return float(torch.stack(bers).log().mean().exp())


if __name__ == "__main__":
    use_one_thread()
    parts = {part.__name__: part for part in (gaps, unseen, modem, speed, tuning)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
