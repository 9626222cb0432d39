"""Draws synchronisation.png. Run it from the checkout: python docs/figures/draw_synchronisation.py"""

import runpy
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import otsm_torch as otsm
from otsm_torch.report.style import styled
from otsm_torch.sync.pattern import RATE, Timing
from otsm_torch.sync.track import Sighter, Track
from otsm_torch.sync.tuner import Tuner

HERE = Path(__file__).parent
FRAMES = 96
START = 5000  # In symbols.
OFFSET_HZ = 5e3
CLOCK_PPM = 40
SNR_DB = 8

modem = otsm.Modem()
pattern = modem._pattern
rate_hz = 4 * modem.symbol_rate_hz
bin_hz = modem.symbol_rate_hz / pattern.length
air = runpy.run_path(str(HERE.parent.parent / "benchmarks/modem_channel.py"))
generator = np.random.default_rng(0)
sent = modem.send(generator.bytes(FRAMES * modem.bytes_per_frame))
noise_variance = air["noise_variance_for"](sent, SNR_DB, 4)
arrived = air["fade"](sent, rate_hz, generator)
recording = air["record"](arrived, rate_hz, generator, noise_variance, 4 * START, OFFSET_HZ, CLOCK_PPM)
tuner = Tuner(recording, 4, pattern)


def draw_ambiguity(axes):
    delays = np.arange(-3, 3.1, 0.125)
    bins = np.arange(-36, 46, 0.5)
    size = RATE * pattern.length
    tones = np.exp(-2j * np.pi * np.outer(np.arange(size) / size, bins))
    cuts = np.stack([tuner.cut(Timing(START + delay, pattern.length, 0.0), 10) for delay in delays])
    ambiguity = np.square(np.abs(cuts * pattern.pilot.conj() @ tones)).sum(1)
    axes.pcolormesh(delays, bins * bin_hz / 1e3, ambiguity.T, cmap="Blues", shading="nearest")
    axes.plot(0, OFFSET_HZ / 1e3, "+", color="#D55E00", markersize=14, markeredgewidth=2, label="The true start")
    axes.set(title="Search: the pilot over ten frames", xlabel="Time, symbols", ylabel="Carrier offset, kHz")
    axes.grid(False)


def draw_track(axes):
    track = Track(tuner, Sighter(pattern), Timing(START, pattern.length, OFFSET_HZ / bin_hz))
    track.begin(START, 0)
    track.extend(FRAMES)
    numbers = np.arange(FRAMES)
    on_time = START + numbers * pattern.length
    seen = np.array([track._fixes[number].start for number in numbers])
    fitted = np.array([track.timing(number).start for number in numbers])
    axes.plot(numbers, seen - on_time, ".", color="#7F7F7F", label="Each frame's centroid")
    axes.plot(numbers, fitted - on_time, color="#0072B2", label="Fitted")
    axes.plot(numbers, numbers * pattern.length * CLOCK_PPM * 1e-6, "--", color="#D55E00", label="True")
    axes.set(title=f"Track: a clock {CLOCK_PPM} ppm off, at {SNR_DB} dB", xlabel="Frame", ylabel="Lateness, symbols")


with styled("screen"):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_ambiguity(left)
    draw_track(right)
    left.legend(loc="upper left")
    right.legend(loc="upper left")
    figure.savefig(HERE / "synchronisation.png", dpi=120)
