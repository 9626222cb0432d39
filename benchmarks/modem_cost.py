"""What finding its own frames costs the modem: in SNR, in rate and in time.

    python benchmarks/modem_cost.py [--run modem] [--frames 1200] [--snr_db 7.5 9]

Each recording has EVA fading at 500 km/h and 4 GHz, an unknown start, a carrier up to 20 kHz off, a clock up to 40 ppm
off, a gain from 1e-3 to 1e3, and a DC offset. The rival is told all of these, and the noise level. It is the run's own
`link.receive` and `link.decode`, on the same recording. A frame that the modem misses counts as lost.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from modem_channel import fade, noise_variance_for, record
from numpy.typing import NDArray
from scipy.stats import binomtest

import otsm_torch as otsm
from otsm_torch.modem.air import packet_bytes
from otsm_torch.modem.demodulator import Demodulator
from otsm_torch.modem.packets import Packet, packets_of
from otsm_torch.modem.reception import Collector
from otsm_torch.simulation.workers import keep_freed_memory
from otsm_torch.sync.pattern import RATE, Timing
from otsm_torch.sync.tuner import Tuner

SAMPLES_PER_SYMBOL = 4
TARGET_FER = 1e-2
seconds: dict[str, float] = defaultdict(float)


@dataclass(frozen=True)
class Faults:
    start: float
    offset_hz: float
    clock_ppm: float
    gain: complex
    dc: complex

    @classmethod
    def drawn(cls, generator: np.random.Generator) -> "Faults":
        return cls(
            start=generator.uniform(0, 50_000),
            offset_hz=generator.uniform(-20e3, 20e3),
            clock_ppm=generator.uniform(-40, 40),
            gain=10 ** generator.uniform(-3, 3) * np.exp(2j * np.pi * generator.random()),
            dc=0.1 * np.exp(2j * np.pi * generator.random()),
        )


def timed(owner: type, method: str, account: str) -> None:
    """Add the method's CPU time to that account."""
    original = getattr(owner, method)

    def wrapper(*arguments: Any) -> Any:
        started = time.process_time()
        result = original(*arguments)
        seconds[account] += time.process_time() - started
        return result

    setattr(owner, method, wrapper)


@torch.no_grad()
def told_receiver(
    modem: otsm.Modem, recording: NDArray, faults: Faults, frames: int, level: float, snr_db: float
) -> set:
    """The numbers of the frames that it decodes. ``level`` is the RMS amplitude that was sent."""
    link = modem.link
    pattern = modem._pattern
    tuner = Tuner((recording / faults.gain - faults.dc).astype(np.complex64) / level, SAMPLES_PER_SYMBOL, pattern)
    timing = Timing(
        start=faults.start / SAMPLES_PER_SYMBOL,
        period=pattern.length * (1 + 1e-6 * faults.clock_ppm),
        frequency=faults.offset_hz * pattern.length / modem.symbol_rate_hz,
    )
    exact_model = replace(link.model, timing_offset=0.0)
    numbers = set()
    for first in range(0, frames, pattern.batch):
        samples = torch.from_numpy(tuner.cut(timing.moved(first), min(pattern.batch, frames - first)))
        observation = link.estimator(samples, exact_model, torch.full([len(samples)], RATE * 10 ** (-snr_db / 10)))
        bits = link.decode(observation, modem._detector, modem._decoder) < 0
        for row in np.packbits(bits.view(len(samples), -1).numpy(), axis=1):
            if packet := Packet.unpack(row[: packet_bytes(link)].tobytes()):
                numbers.add(packet.number)
    return numbers


def lost_frames(modem: otsm.Modem, snr_db: float, frames: int, seed: int) -> NDArray:
    """``(frame, receiver)``: whether the modem and the told receiver lost each frame of one recording."""
    generator = np.random.default_rng(seed)
    data = generator.bytes(frames * modem.bytes_per_frame - 20)
    assert len(list(packets_of(data, modem.bytes_per_frame))) == frames
    rate_hz = SAMPLES_PER_SYMBOL * modem.symbol_rate_hz
    sent = modem.send(data)
    faults = Faults.drawn(generator)
    variance = noise_variance_for(sent, snr_db, SAMPLES_PER_SYMBOL)
    recording = record(fade(sent, rate_hz, generator), rate_hz, generator, variance, **vars(faults))

    started = time.process_time()
    reception = modem.receive(recording)
    seconds["modem"] += time.process_time() - started
    by_modem = {row["number"] for row in reception.frames if row["crc_ok"]}
    assert all(byte in (0, right) for byte, right in zip(reception.partial, data, strict=False))

    started = time.process_time()
    by_told = told_receiver(modem, recording, faults, frames, float(sent.std()), snr_db)
    seconds["told"] += time.process_time() - started
    return np.array([[number not in by_modem, number not in by_told] for number in range(frames)])


def needed_snr_db(snrs_db: list[float], lost: list[NDArray]) -> NDArray:
    """For each receiver, where a line through the logarithms of its FERs meets the target."""
    fers = np.array([(frames.sum(0) + 0.5) / len(frames) for frames in lost])
    slopes, intercepts = np.polyfit(snrs_db, np.log10(fers), 1)
    return (np.log10(TARGET_FER) - intercepts) / slopes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--run", default="modem")
    parser.add_argument("--frames", type=int, default=1200, help="at each SNR")
    parser.add_argument("--burst", type=int, default=150, help="the frames of one recording")
    parser.add_argument("--snr_db", type=float, nargs="+", default=[7.5, 9.0])
    settings = parser.parse_args()
    keep_freed_memory()
    modem = otsm.Modem(settings.run)
    modem.receive(modem.send(b"This loads the kernels."))
    timed(Demodulator, "_decode", "any decoding")
    timed(Collector, "confirm", "confirming")

    lost = []
    for index, snr_db in enumerate(settings.snr_db):
        seeds = range(1000 * index, 1000 * index + settings.frames // settings.burst)
        lost.append(np.concatenate([lost_frames(modem, snr_db, settings.burst, seed) for seed in seeds]))
        for name, errors in zip(("modem", "told"), lost[-1].sum(0), strict=True):
            total = len(lost[-1])
            low, high = binomtest(int(errors), total).proportion_ci()
            print(f"{snr_db:g} dB, {name}: {errors} of {total} lost, FER {low:.4f} to {high:.4f}", flush=True)

    if len(lost) > 1:
        generator = np.random.default_rng(0)
        resampled = [[generator.choice(frames, len(frames)) for frames in lost] for _ in range(1000)]
        gaps = [np.subtract(*needed_snr_db(settings.snr_db, sample)) for sample in resampled]
        low, high = np.quantile(gaps, [0.025, 0.975])
        by_modem, by_told = needed_snr_db(settings.snr_db, lost)
        print(f"SNR for a FER of {TARGET_FER}: modem {by_modem:.2f} dB, told {by_told:.2f} dB")
        print(f"The modem needs {by_modem - by_told:.2f} dB more (95%: {low:.2f} to {high:.2f})")

    own_link = otsm.load_run(settings.run)[0]
    kept = 8 * modem.bytes_per_frame / modem.link.samples_per_frame / own_link.spectral_efficiency
    print(f"Rate spent on synchronising, headers and checksums: {1 - kept:.1%}")
    # Trial decodings belong to synchronising. So does all else but decoding, the measurement of the channel too.
    overhead = seconds["modem"] - seconds["any decoding"] + seconds["confirming"]
    print(f"Time spent on all but decoding the frames: {overhead / seconds['modem']:.0%}")
    frames = sum(map(len, lost))
    for name in ("modem", "told"):
        print(f"CPU time for a frame, {name}: {1e3 * seconds[name] / frames:.0f} ms")


if __name__ == "__main__":
    main()
