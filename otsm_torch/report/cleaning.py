"""Pictures of the weights that a cleaning gives to samples and to frequencies."""

import torch
from matplotlib.figure import Figure
from torch import Tensor
from torch.fft import fft, fftshift

from ..detection.cleaning import CleaningDetector, Misses
from ..estimation.observation import Observation
from ..support.arithmetic import power
from .style import canvas

_MISS_RANGE_DB = 0, 25


@torch.no_grad()
def weights_plots(detector: CleaningDetector, observation: Observation) -> dict[str, Figure]:
    """Those of its last cleaning of these frames, at the first antenna, beside the misses that it was given."""
    given, cleaned = _last_cleaning(detector, observation)
    count = given.miss.shape[-1]
    sample_misses = power(given.miss) / given.variance
    sample_weights = given.variance / cleaned.variance

    spectrum_misses = _periodogram(given.miss) / given.density
    of_lines = _periodogram(sum(cleaned.lines, torch.zeros_like(given.miss)))
    spectrum_weights = cleaned.spectrum_kept * given.density / (given.density + of_lines)
    band = -given.rate / 2, given.rate / 2
    return {
        "sample_weights": _side_by_side(sample_misses, sample_weights, "Sample", (0, count)),
        "frequency_weights": _side_by_side(
            fftshift(spectrum_misses, -1), fftshift(spectrum_weights, -1), "Frequency (symbol rates)", band
        ),
    }


def _last_cleaning(detector: CleaningDetector, observation: Observation) -> tuple[Misses, Misses]:
    """The last that holds all the frames, since those that have settled may leave the loop."""
    clean = detector._cleaner(observation)
    cleanings = []

    def clean_and_record(given: Misses) -> Misses:
        cleaned = clean(given)
        if len(given.miss) == len(observation):
            cleanings.append((given, cleaned))
        return cleaned

    detector._detect(observation, None, clean_and_record)
    return cleanings[-1]


def _periodogram(samples: Tensor) -> Tensor:
    return power(fft(samples, norm="ortho"))


def _side_by_side(misses: Tensor, weights: Tensor, x_words: str, x_range: tuple[float, float]) -> Figure:
    """Each frame is a row. What is disturbed is dark on the left, and what is distrusted is dark on the right."""
    misses_db = 10 * misses.clamp_min(1).log10()
    panels = [
        (misses_db, "Miss over that of clean air (dB)", "Greys", _MISS_RANGE_DB),
        (weights, "Weight", "Blues_r", (0, 1)),
    ]
    extent = (*x_range, len(misses) - 0.5, -0.5)
    with canvas("", x_words, "Frame", panels=2) as (figure, _):
        for axes, (values, words, colours, (least, most)) in zip(list(figure.axes), panels, strict=True):
            rows = values[:, 0].float().cpu().numpy()
            image = axes.imshow(
                rows, colours, aspect="auto", vmin=least, vmax=most, extent=extent, interpolation="none"
            )
            axes.grid(False)
            axes.locator_params(axis="y", integer=True)
            figure.colorbar(image, ax=axes, location="top", label=words)
    return figure
