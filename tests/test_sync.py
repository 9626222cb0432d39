"""The synchroniser alone, on a signal that no link made, with a listener that knows the truth."""

import numpy as np
import pytest
from helpers import ROOT
from radios import fade, record

from otsm_torch.sync.pattern import Pattern, Timing
from otsm_torch.sync.search import Search, SlidingWindow
from otsm_torch.sync.synchroniser import Synchroniser
from otsm_torch.sync.tuner import Interpolator, Tuner

LENGTH = 1040
SYMBOL_RATE_HZ = 960e3
BIN_HZ = SYMBOL_RATE_HZ / LENGTH
FRAME = 4 * LENGTH  # In the recording's samples.


def shaped(values, oversampling):
    """Frames of 1024 values in a guard of zeros, each through an ideal low-pass filter."""
    padded = np.zeros((*values.shape[:-1], LENGTH * oversampling), complex)
    padded[..., 8 * oversampling : -8 * oversampling : oversampling] = oversampling * values
    in_band = np.abs(np.fft.fftfreq(LENGTH * oversampling, 1 / oversampling)) < 0.5
    return np.fft.ifft(np.fft.fft(padded) * in_band).astype(np.complex64)


CHIRP = 0.15**0.5 * np.exp(1j * np.pi * 17 * np.arange(1024) ** 2 / 1024)
PATTERN = Pattern(
    shaped(CHIRP, 2), 1.0, longest_delay=2.41, mean_delay=0.24, delay_spread=0.34, max_doppler=2.0, slots=16
)
SEARCH = Search(PATTERN, 20e3 / BIN_HZ)


class Oracle:
    """Passes a frame if its data is found at a small delay and Doppler. The pilot's aliases fail that."""

    def __init__(self, data):
        self._shifted = np.stack([np.roll(shaped(data, 2), shift, 1) for shift in (0, 1, 2)]).conj()
        self._tones = np.exp(-2j * np.pi * np.outer(np.arange(2 * LENGTH) / (2 * LENGTH), np.arange(-2, 3)))
        self.found = {}

    def _numbers(self, samples):
        for frame in samples / (samples.std(1, keepdims=True) + 1e-30):
            matches = np.abs(self._shifted @ (frame[:, None] * self._tones).astype(np.complex64)).max((0, 2))
            yield int(matches.argmax()) if matches.max() > 0.2 * len(frame) else None

    def confirm(self, samples):
        return np.array([number is not None for number in self._numbers(samples)])

    def take(self, frames):
        numbers = list(self._numbers(frames.samples))
        self.found |= {number: frames.timing.moved(place) for place, number in enumerate(numbers) if number is not None}
        return np.array([number is not None for number in numbers])


def burst(count, seed):
    generator = np.random.default_rng(seed)
    data = 0.85**0.5 * 1j ** generator.integers(4, size=(count, 1024))
    return data, fade(shaped(data + CHIRP, 4).ravel(), 4 * SYMBOL_RATE_HZ, generator), generator


def synchronise(recording, data):
    oracle = Oracle(data)
    Synchroniser(Tuner(recording, 4, PATTERN), SEARCH, oracle).run(lambda share: None)
    return oracle.found


@pytest.mark.parametrize(("offset_hz", "clock_ppm", "gain"), [(20e3, -40, 1e3), (-13.3e3, 40, 1e-3j)])
def test_time_carrier_and_clock_are_found_under_fading_at_6_db(offset_hz, clock_ppm, gain):
    data, arrived, generator = burst(48, seed=1)
    faults = {"start": 54321.6, "offset_hz": offset_hz, "clock_ppm": clock_ppm, "gain": gain, "dc": 2 - 1j}
    found = synchronise(record(arrived, 4 * SYMBOL_RATE_HZ, generator, 4 * 10**-0.6, **faults), data)
    assert sorted(found) == list(range(48))
    for number, timing in found.items():
        assert timing.start == pytest.approx(54321.6 / 4 + number * LENGTH * (1 + clock_ppm * 1e-6), abs=0.2)
        assert timing.frequency == pytest.approx(offset_hz / BIN_HZ, abs=0.25)
        assert 1e6 * (timing.period / LENGTH - 1) == pytest.approx(clock_ppm, abs=6)


@pytest.mark.parametrize("dropped", [5, 4 * 60, 1500, -3333])
def test_dropped_or_added_samples_cost_only_the_frame_that_they_hit(dropped):
    """Sixty symbols later the chirp looks like itself again, four bins away."""
    data, arrived, generator = burst(28, seed=2)
    whole = record(arrived, 4 * SYMBOL_RATE_HZ, generator, 0.1, start=100, offset_hz=5e3)
    place = 100 + 17 * FRAME + 900
    broken = np.concatenate([whole[:place], np.zeros(max(0, -dropped), np.complex64), whole[place + max(0, dropped) :]])
    found = synchronise(broken, data)
    assert set(found) >= set(range(28)) - {17}
    for number in set(range(28)) - {17}:
        true_start = (100 + number * FRAME - dropped * (number > 17)) / 4
        assert found[number].start == pytest.approx(true_start, abs=0.4)


def test_a_weak_burst_is_found_just_before_a_strong_one():
    data, arrived, generator = burst(9, seed=3)
    parts = [0.1 * arrived[: 2 * FRAME], np.zeros(FRAME // 3), arrived[2 * FRAME :]]
    recording = record(np.concatenate(parts), 4 * SYMBOL_RATE_HZ, generator, 1e-3, start=9000)
    assert sorted(synchronise(recording, data)) == list(range(9))


def test_noise_seldom_costs_an_attempt_to_decode():
    noise = record(np.zeros(80 * FRAME), 4 * SYMBOL_RATE_HZ, np.random.default_rng(5), 1.0)
    window = SlidingWindow(SEARCH, Tuner(noise, 4, PATTERN), 0, audible=(0, len(noise) / 4))
    alarms = 0
    for _ in range(7):
        alarms += bool(window.candidates())
        window.advance(10)
    assert alarms <= 1


@pytest.mark.parametrize("samples_per_symbol", [1.2, 2.0, 20.83])
def test_the_tuner_reads_a_tone_between_the_samples(samples_per_symbol):
    time = np.arange(round(12 * LENGTH * samples_per_symbol)) / samples_per_symbol
    recording = (3 + np.exp(2j * np.pi * (0.41 + 7.5 / LENGTH) * time)).astype(np.complex64)
    (frame,) = Tuner(recording, samples_per_symbol, PATTERN).cut(Timing(100.3, LENGTH * 1.0001, 7.5), 1)
    ratio = frame / np.exp(2j * np.pi * 0.41 * 1.0001 * np.arange(2 * LENGTH) / 2)
    assert np.abs(ratio / ratio.mean() - 1).max() < 3e-3 and abs(ratio.mean()) == pytest.approx(1, abs=2e-3)


def test_the_interpolator_keeps_a_neighbouring_channel_out():
    neighbour = np.exp(2j * np.pi * 0.2 * np.arange(1000)).astype(np.complex64)
    assert np.abs(Interpolator(0.25, 0.1)(neighbour, np.linspace(300, 700, 333))).max() < 10 ** (-60 / 20)


def test_it_knows_no_simulator():
    assert not [path for path in (ROOT / "otsm_torch/sync").glob("*.py") if "from .." in path.read_text("utf-8")]
