"""A learned step on the samples, for disturbances that nobody has a model of.

It cleans the `Misses` in three stages. Each sees only ratios, so the same weights serve any frame size and SNR.

    a line:        e ← e - gate × the sinusoid that fits e best
    frequencies:   e ← e filtered by the share of each band that is to be kept
    samples:       e ← e - gate × e - push × σ,    noise ← noise + σ² exp(3c)

Here e is the miss, and σ² the variance that it would have in clean air.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from otsm_torch.detection.cleaning import CleaningDetector, Misses
from otsm_torch.detection.remedies import filtered, inliers, strongest_line, without_line
from otsm_torch.support.arithmetic import power
from otsm_torch.support.errors import check_count

from .layers import perceptron, squash

_BINS_A_BAND = 4
_REACHES = 3, 12  # Of the means of the misses on each side of a sample.
_USUAL_LINE = 16  # Untrained, it takes half of a line whose peak is so many times the spectrum's floor.


class RobustNetwork(CleaningDetector):
    """Learns to undo whatever disturbs the samples in training, and is told nothing of it afterwards.

    Small networks look at how the samples miss their prediction. They take out a line, notch bands, and give each
    sample a correction and a noise variance. They do so in the iterations 0, 1, 3, 6, 10 and so on, and with pilots
    also before the first estimate of the channel. Run ``robust`` has trained weights.

    Example:
        >>> frames = Link(after_noise=Impulses()).sample(4, snr_db=15)
        >>> RobustNetwork()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        width: Of the hidden layers of the network that all samples share.
        receiver: The detector whose loop it cleans the samples in, as for `RobustEP`.
    """

    def __init__(self, width: int = 16, receiver: nn.Module | None = None) -> None:
        super().__init__(receiver)
        check_count("detector.width", width, 1, 4096)
        self.line = perceptron(2, 8, 1)
        self.bands = SharedNetwork(features=4, summaries=2, width=8, first_outputs=[-1.3])
        self.samples = SharedNetwork(features=13, summaries=4, width=width, first_outputs=[0, 0, 0, 0, -1.0])

    def _is_due(self, iteration: int) -> bool:
        """In those whose number is triangular. Beliefs change less and less, and each cleaning costs a new AᴴA."""
        return math.sqrt(8 * iteration + 1).is_integer()

    def _clean(self, misses: Misses) -> Misses:
        is_inlier = inliers(misses)
        misses = self._without_line(misses, is_inlier)
        misses = self._by_band(misses, is_inlier)
        return self._by_sample(misses)

    def _without_line(self, misses: Misses, is_inlier: Tensor) -> Misses:
        amplitude, phasors = strongest_line(misses.miss, is_inlier)
        with torch.no_grad():
            peak = power(amplitude) * is_inlier.shape[-1]
            measured_floor = misses.rate * (power(misses.miss) * is_inlier).mean(-1, keepdim=True) + 1e-12
            ratios = torch.cat([peak / misses.density, peak / measured_floor], -1)
            features = 2 * squash(ratios / _USUAL_LINE)
        learned = self.line(features.to(next(self.parameters()))).to(features)
        gate = torch.sigmoid(4 * (features.amin(-1, keepdim=True) + learned))
        return without_line(misses, gate * amplitude * phasors)

    def _by_band(self, misses: Misses, is_inlier: Tensor) -> Misses:
        spectrum = torch.fft.fft(misses.miss * is_inlier)
        bins = spectrum.shape[-1]
        with torch.no_grad():
            by_band = pad(power(spectrum), (0, -bins % _BINS_A_BAND), "circular").unflatten(-1, (-1, _BINS_A_BAND))
            ratio = sum(by_band.unbind(-1)) / (_BINS_A_BAND * bins * misses.density)
            level = _level(ratio)[:, :, None]
            lower = level.roll(1, -1)
            upper = level.roll(-1, -1)
            further = (level.roll(2, -1) + level.roll(-2, -1)) / 2
            features = [level, torch.minimum(lower, upper), torch.maximum(lower, upper), further]
            summaries = [ratio.mean(-1, keepdim=True), misses.noise.mean(-1, keepdim=True) / misses.density]
        kept = torch.sigmoid(-3 * self.bands(features, summaries)[:, :, 0])
        return filtered(misses, spectrum, kept.repeat_interleave(_BINS_A_BAND, -1)[..., :bins])

    def _by_sample(self, misses: Misses) -> Misses:
        """I and Q count outward, away from zero, because a converter treats both signs alike."""
        variance = misses.variance
        deviation = variance.sqrt()[:, :, None]
        parts = _parts(misses.samples.detach())
        signs = parts.sign()
        outward = _parts(misses.miss) * signs / deviation

        gate, push, log_noise = self.samples(*_sample_features(misses, outward, parts.abs(), signs)).split(2, 2)
        taken = (gate.tanh() * outward + push) * signs * deviation
        added = variance * (3 * log_noise[:, :, 0]).clamp(-20, 20).exp()
        return replace(misses, miss=misses.miss - torch.complex(*taken.unbind(2)), noise=misses.noise + added)


class SharedNetwork(nn.Module):
    """One small network for all the places in a frame. A second one reads the whole frame, and shifts its biases.

    Args:
        features: How many each place has.
        summaries: How many ratios describe the frame, besides the features' means.
        width: Of the hidden layers.
        first_outputs: What it gives before it has learned.
    """

    def __init__(self, features: int, summaries: int, width: int, first_outputs: list[float]) -> None:
        super().__init__()
        last = nn.Linear(width, len(first_outputs))
        nn.init.zeros_(last.weight)
        last.bias = nn.Parameter(torch.tensor(first_outputs))
        self.layers = nn.ModuleList([nn.Linear(features, width), nn.Linear(width, width), last])
        self.shifts_by_layer = [width, width, len(first_outputs)]
        self.context = perceptron(features + summaries, 2 * width, sum(self.shifts_by_layer))

    def forward(self, features: list[Tensor], summaries: list[Tensor]) -> Tensor:
        """Features and outputs are ``(frame, antenna, feature, place)``, and summaries ``(frame, antenna, 1)``."""
        ratios = squash(torch.cat(summaries, -1))
        values = torch.cat(features, 2).flatten(0, 1).to(next(self.parameters()))
        whole = torch.cat([values.mean(-1), ratios.flatten(0, 1).to(values)], -1)
        shifts = self.context(whole).split(self.shifts_by_layer, -1)
        for layer, shift in zip(self.layers, shifts, strict=True):
            assert isinstance(layer, nn.Linear)
            # With the places as the last axis, this is several times as fast as the layer's own call.
            values = layer.weight.expand(len(values), -1, -1).bmm(values).add_((layer.bias + shift)[..., None])
            if layer is not self.layers[-1]:
                values = values.relu_()
        return values.unflatten(0, ratios.shape[:2]).to(ratios)


def _sample_features(
    misses: Misses, outward: Tensor, sizes: Tensor, signs: Tensor
) -> tuple[list[Tensor], list[Tensor]]:
    """Those of each sample, and the frame's summaries."""
    largest = sizes.amax((2, 3))[..., None].clamp_min(1e-15)
    smallest = sizes.amin((2, 3))[..., None]
    nearness = sizes / largest[..., None]
    is_at_rail = (nearness > 0.999).to(sizes)
    quadrant = signs[:, :, :1] * signs[:, :, 1:]

    squares = outward * outward
    ratio = squares[:, :, :1] + squares[:, :, 1:]
    nearby = _means_beside(ratio / (ratio + 4))
    variance = misses.variance
    noise_share = (misses.noise / variance)[:, :, None]
    features = [outward.clamp(-4, 4), nearness, is_at_rail, quadrant, _level(ratio), *nearby, noise_share]

    mean_variance = variance.mean(-1, keepdim=True)
    summaries = [
        ratio.mean(-1),
        largest**2 / mean_variance,
        smallest**2 / mean_variance + 0.01,  # A converter's half cell.
        misses.uncertainty.mean(-1, keepdim=True) / misses.noise.mean(-1, keepdim=True),
    ]
    return features, summaries


def _means_beside(values: Tensor) -> list[Tensor]:
    """For each reach, twice the mean of the values before each place, and of those after it."""
    most = max(_REACHES)
    count = values.shape[-1]
    sums = pad(values, (most + 1, most)).cumsum(-1)
    means = []
    for reach in _REACHES:
        windows = (sums[..., reach:] - sums[..., :-reach]) * (2 / reach)
        means += [windows.narrow(-1, most - reach, count), windows.narrow(-1, most + 1, count)]
    return means


def _level(ratio: Tensor) -> Tensor:
    return (ratio + 0.5).log() / 2


def _parts(values: Tensor) -> Tensor:
    """I and Q, as ``(frame, antenna, 2, sample)``."""
    return torch.stack([values.real, values.imag], 2)
