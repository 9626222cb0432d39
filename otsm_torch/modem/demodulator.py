"""From aligned frames to packets. It follows the gain and the noise level."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..coding.decoder import Decoder
from ..link.link import Link
from ..support.errors import quietly
from ..sync.pattern import RATE
from .air import packet_bytes
from .packets import Packet
from .sounding import Sounder, Soundings
from .transmission import coded_bits

_TRACKED_TOLERANCE = 0.25  # In bins: the error of a carrier that is averaged over many frames.
_GAP_TO_CAPACITY_DB = 9.0  # A link works from about so far above Shannon's limit.
# The SNR that the detector is given lies in this range about that guess.
_TRUSTED_RANGE_DB = (-12.0, 20.0)
_CAUTIOUS_RANGE_DB = (-3.0, 3.0)


class Demodulator:
    """Runs the link's own estimator, detector and decoder.

    Each frame is scaled to unit power by itself, so a radio's gain may be anything, and may change between frames.
    """

    def __init__(self, link: Link, detector: Callable[..., Tensor], decoder: Decoder) -> None:
        self._link = link
        self._detector = detector
        self._decoder = decoder
        # From one frame alone, the carrier may be taken to lie on a path at the edge of the Doppler spectrum.
        largest_doppler = link.channel.largest_doppler(link.delay_bins, link.sequency_bins)
        self._rough_tolerance = min(max(1.0, 0.75 * largest_doppler), link.sequency_bins / 4)
        self.sounder = Sounder(replace(link.model, frequency_tolerance=_TRACKED_TOLERANCE))
        self._usual_snr_db = 10 * math.log10(2**link.spectral_efficiency - 1) + _GAP_TO_CAPACITY_DB
        # Those of the last `Soundings`, in the recording's own units. They are 0 before the first good frame.
        self._noise_density = 0.0
        self._noise_power = 0.0

    def decode(self, samples: NDArray[np.complex64]) -> list[Packet | None]:
        """For frames whose carrier and noise level are known well. None stands for a bad checksum."""
        return self._decode(samples, _TRACKED_TOLERANCE, _TRUSTED_RANGE_DB)

    def decode_cautiously(self, samples: NDArray[np.complex64]) -> list[Packet | None]:
        """The same for frames whose carrier and noise level may be off."""
        return self._decode(samples, self._rough_tolerance, _CAUTIOUS_RANGE_DB)

    @torch.no_grad()
    def sound(self, samples: NDArray[np.complex64], packets: list[Packet]) -> tuple[Soundings, Tensor]:
        """Measure good frames, and take their noise level from here on. Also returns them at unit power."""
        powers = mean_powers(samples)
        received = self._scaled(samples, powers)
        with quietly():
            sent = self._link.transmit(coded_bits(self._link, packets), RATE)
        soundings = self.sounder(received, sent)
        self._noise_density = float(np.median(soundings.noise_density.cpu().numpy() * powers))
        self._noise_power = float(np.median(soundings.noise_power.cpu().numpy() * powers))
        return soundings, received

    def snr_db(self, samples: NDArray[np.complex64]) -> NDArray[np.float64]:
        """Each frame's own signal power over the noise in a band of the symbol rate."""
        if not self._noise_density:
            return np.full(len(samples), self._usual_snr_db)
        powers = mean_powers(samples)
        signal_powers = np.maximum(powers - self._noise_power, 0.05 * powers)
        return 10 * np.log10(signal_powers / (self._noise_density / RATE))

    @torch.no_grad()
    def _decode(
        self, samples: NDArray[np.complex64], max_offset: float, range_db: tuple[float, float]
    ) -> list[Packet | None]:
        link = self._link
        lowest, highest = (self._usual_snr_db + bound for bound in range_db)
        snr_db = np.clip(self.snr_db(samples), lowest, highest)
        noise_variance = RATE * 10 ** (-snr_db / 10)
        received = self._scaled(samples, mean_powers(samples) / (1 + noise_variance))
        with quietly():  # Silence has no level to warn of.
            observation = link.receive(received, torch.from_numpy(snr_db), max_offset)
        llr = link.decode(observation, self._detector, self._decoder)
        packed = np.packbits((llr < 0).cpu().numpy().reshape(len(samples), -1), axis=1)
        return [Packet.unpack(row[: packet_bytes(link)].tobytes()) for row in packed]

    def _scaled(self, samples: NDArray[np.complex64], powers: NDArray[np.float64]) -> Tensor:
        transmitter = self._link.transmitter
        scaled = torch.from_numpy(samples / np.sqrt(powers)[:, None])
        return scaled.to(transmitter.like.device, transmitter.dtype.to_complex())


def mean_powers(samples: NDArray[np.complex64]) -> NDArray[np.float64]:
    return np.square(np.abs(samples), dtype=np.float64).mean(1) + 1e-100
