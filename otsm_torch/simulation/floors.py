"""Error floors: noticing that a curve levels off, and naming what is likely to hold it there."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from ..estimation.base import Estimator
from ..estimation.known import KnownChannel
from ..estimation.model import SignalModel
from ..hardware.impairment import PLACES
from ..link.link import Link
from ..support.described import arguments_of
from ..support.errors import quietly
from ..theory.spectrum import amplifier_figures
from .counts import Point
from .monte_carlo import Sweep, Tally
from .trial import Trial, evaluating

# The noise is gone at both, and only the weakest rows of a deep taper still gain from one to the other.
_PROBES_DB = (60.0, 80.0)
_PROBE_FRAMES = 64
_PROBE_ERRORS = 10
_LEAST_ERRORS = 3
_FOLLOWED_PHASE_STEP_RAD2 = math.radians(1) ** 2  # A receiver with pilots follows a phase that drifts less.
_HARMLESS_EVM_PERCENT = 0.03  # Distortion at -70 dB.


@torch.no_grad()
def likely_causes(trial: Trial) -> list[str]:
    """What makes errors in this trial when there is no noise, each with its cure. The likeliest comes first."""
    link = trial.link
    causes = []
    if link.sampler is None and not link.transmitter.overlap and not link.transmitter.samples().all():
        causes.append("the window is zero on some delay rows (change link.sampling)")
    if not isinstance(link.estimator, KnownChannel) and _reads_the_estimate(trial):
        causes.append("a first channel estimate that is too poor for this modulation (give link.pilots more power)")
    if amplifier_figures(link).get("evm_percent", 0) > _HARMLESS_EVM_PERCENT:
        reducer = " and the peak reducer" if arguments_of(link).get("peak_reducer") else ""
        causes.append(f"the distortion of the amplifier{reducer} (give link.amplifier more back-off)")
    if _phase_drifts_unseen(link):
        causes.append("phase noise that the receiver is not given (lower it, or use a detector that tracks it)")
    if link.gain_error_variance:
        causes.append("the error on the gains that the receiver is given (lower link.gain_error_variance)")
    for name in PLACES:
        if getattr(link, name) is not None:
            causes.append(f"link.{name}, which the receiver knows nothing of")
    return causes


class _BlindEstimator(Estimator):
    """It gives every delay the same gain, whatever arrives."""

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        return received.new_ones(len(received), len(model.delays), 1), torch.ones_like(noise_variance)


def _reads_the_estimate(trial: Trial) -> bool:
    """Whether a frame's LLRs change with the estimator. Those of a receiver of raw samples do not."""
    with quietly():
        blind = trial.link.replace(estimator=_BlindEstimator())
    llrs = []
    with evaluating(trial.detector):
        for link in (trial.link, blind):
            llrs.append(trial.detector(link.sample(1, 10, Generator()).observation, None))
    return not torch.equal(*llrs)


def _phase_drifts_unseen(link: Link) -> bool:
    if isinstance(link.estimator, KnownChannel):
        return bool(link.phase_noise.variance_rad2) and not link.phase_known
    return link.phase_noise.variance_rad2 > _FOLLOWED_PHASE_STEP_RAD2


def floor_words(trial: Trial, points: Sequence[Point], kind: str) -> str:
    """A sentence on where the curve ends up, with the interval, and one that gives the likely causes."""
    last = max(points, key=lambda point: point.snr_db)
    lowest = min(points, key=lambda point: point.ratios(kind)[2])
    if last.ratios(kind)[1] > lowest.ratios(kind)[2]:
        rise = f"from {_level_words(lowest, kind)} at {lowest.snr_db:g} dB"
        return f"the {kind.upper()} rises again, {rise} to {_level_words(last, kind)} at {last.snr_db:g} dB"

    # The curve falls no further than its floor, so a measured point that lies lower is the better estimate.
    floor = min(reversed(points), key=lambda point: point.ratios(kind)[0] or point.ratios(kind)[2])
    level = f"the {kind.upper()} levels off: at {floor.snr_db:g} dB it is still {_level_words(floor, kind)}"
    causes = likely_causes(trial) or ["interference that the detector leaves (try another detector)"]
    heading = "The likely cause is" if len(causes) == 1 else "The likely causes are"
    return f"{level}. {heading} {'; '.join(causes)}"


def _level_words(point: Point, kind: str) -> str:
    ratio, low, high = point.ratios(kind)
    return f"{ratio:.1e} [{low:.1e}, {high:.1e}]"


def probe_for_floor(sweep: Sweep, points: Sequence[Point], kind: str) -> str | None:
    """Words on the curve's floor, if a few frames without noise show one. They are no part of the curve.

    Only a link that has a likely cause is probed, and only if its last point has errors enough to wonder about.
    """
    last = max(points, key=lambda point: point.snr_db, default=None)
    if last is None or last.frame_errors < _LEAST_ERRORS or not likely_causes(sweep.trial):
        return None
    probes = []
    for snr_db in _PROBES_DB:
        (probe,) = sweep.measure([snr_db], _PROBE_ERRORS, _PROBE_FRAMES, Tally())
        if probe.frame_errors < 2:
            return None
        probes.append(probe)
    lower, higher = probes
    return floor_words(sweep.trial, [*points, higher], kind) if higher.ber > lower.ber / 4 else None
