import csv
from pathlib import Path

import pytest
import torch

import otsm_torch as otsm

ROOT = Path(__file__).parent.parent
WINDOWS = {
    "rectangular": otsm.Rectangular,
    "hamming": otsm.Hamming,
    "hann": otsm.Hann,
    "blackman": otsm.Blackman,
    "bartlett_hann": otsm.BartlettHann,
}
# Flags for a link that is quick, and too large for ML.
SMALL = "--link.delay_bins 8 --link.sequency_bins 4 --link.channel RandomPaths(3,3)"


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def small_link(**settings):
    return otsm.Link(**{"delay_bins": 4, "sequency_bins": 4, "channel": otsm.RandomPaths(2, 3, 1.5)} | settings)


def as_complex(pairs):
    return torch.view_as_complex(torch.tensor(pairs, dtype=torch.float64))


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def measure(link, detector, snr_db, frames, **options):
    """One point, from a fixed number of frames."""
    return otsm.simulate(link, detector, [snr_db], min_errors=10**9, max_frames=frames, **options)[0]


def covers(point, ber, slack=1.5):
    """Whether the interval, widened from 95% to about 99.7%, holds that BER."""
    return point.ber - slack * (point.ber - point.ber_low) <= ber <= point.ber + slack * (point.ber_high - point.ber)


def near(expected, **tolerance):
    """`pytest.approx` for a tensor of one value."""
    return pytest.approx(float(expected), **tolerance)
