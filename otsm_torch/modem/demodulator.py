"""From aligned frames to packets. Good frames give the channel, and the gain and noise level for those that follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from einops import einsum, rearrange
from numpy.typing import NDArray
from torch import Tensor

from ..coding.decoder import Decoder
from ..detection.equaliser import Equaliser
from ..estimation.model import SignalModel
from ..estimation.observe import observe
from ..link.link import Link
from ..support.arithmetic import phasor, power
from ..support.errors import quietly
from ..sync.pattern import RATE
from .air import packet_bytes
from .packets import Packet
from .transmission import coded_bits

_DOPPLER_STEP = 0.5  # In bins. Tones so close span every Doppler between them.
_FIRST_NOISE = 1e-3  # As a share of the frame's power, in the fit that the noise is first read from.
_LEAST_NOISE = 1e-5
_FLAT_BAND = 0.35  # In symbol rates from the carrier. Every receive filter passes the noise here unchanged.
_TRACKED_TOLERANCE = 0.25  # In bins: the error of a carrier that is averaged over many frames.
_GAP_TO_CAPACITY_DB = 9.0  # A link works from about so far above Shannon's limit.
# The SNR that the detector is given lies in this range about that guess.
_TRUSTED_RANGE_DB = (-12.0, 20.0)
_CAUTIOUS_RANGE_DB = (-3.0, 3.0)


@dataclass(frozen=True)
class Soundings:
    """For each frame.

    Attributes:
        gains: Of a path at each of the sounder's delays and Dopplers, ``(frame, delay, Doppler)``.
        noise_density: The variance that the noise within the band would have in a sample, if it were white.
        noise_power: The power of all that the paths leave unexplained in a sample.
    """

    gains: Tensor
    noise_density: Tensor
    noise_power: Tensor

    def __getitem__(self, frames: list[int]) -> "Soundings":
        return Soundings(self.gains[frames], self.noise_density[frames], self.noise_power[frames])


class Sounder:
    r"""Fits a path at every point of a grid to the samples r, given the waveform s that was sent.

    A frame that has passed its checksum is known, and so is a pilot throughout.

    $$r(t) \approx \sum_{d,k} h_{dk} \, e^{j 2\pi \beta_k (t - \tau_d)/MN} s(t - \tau_d)$$

    With the terms of that sum as the columns of Φ, the LMMSE estimate is h = (ΦᴴΦ + λ I)⁻¹ Φᴴ r.

    Attributes:
        delays: τ in symbols, half a symbol apart.
        dopplers: β in bins of 1/(NT).
    """

    def __init__(self, model: SignalModel) -> None:
        self._model = model
        grid = model.grid
        device = model.transmitter.like.device
        self.delays = torch.tensor(model.delays, device=device)
        self._shifts = [round(RATE * delay) for delay in model.delays]
        side = math.ceil(model.max_doppler / _DOPPLER_STEP)
        self.dopplers = _DOPPLER_STEP * torch.arange(-side, side + 1, device=device)

        cycles = torch.arange(grid.rows, device=device) / grid.period
        self._tones = phasor(math.tau * self.dopplers[:, None] * cycles)
        differences = _DOPPLER_STEP * torch.arange(-2 * side, 2 * side + 1, device=device)
        self._difference_tones = phasor(math.tau * cycles[:, None] * differences)
        index = torch.arange(len(self.dopplers), device=device)
        self._difference_of = index - index[:, None] + 2 * side
        # The fit counts a Doppler's phase from the time of arrival, and a path from the time of sending.
        self._to_sending_time = phasor(math.tau * RATE * self.delays[:, None] * self.dopplers / grid.period)
        self._is_flat = torch.fft.fftfreq(grid.rows, 1 / RATE, device=device).abs() < _FLAT_BAND

    def __call__(self, received: Tensor, sent: Tensor) -> Soundings:
        """Both are ``(frame, sample)``, of about unit power."""
        pairs = zip(received.to(torch.complex64), sent.to(torch.complex64), strict=True)
        fits = [self._fit(*pair) for pair in pairs]
        gains, densities, powers = (torch.stack(values) for values in zip(*fits, strict=True))
        return Soundings(gains=gains * self._to_sending_time, noise_density=densities, noise_power=powers)

    @torch.no_grad()
    def equalised(self, received: Tensor, soundings: Soundings) -> Tensor:
        """The LMMSE estimates of the frames' symbols through the measured channel, before any decision."""
        model = self._model
        gains = (soundings.gains @ self._tones).to(received)
        if model.calibration is not None:
            gains = gains * model.calibration.gain
        noise = soundings.noise_density.to(received.real) + RATE * model.distortion_share
        observation = observe(model, received[:, None], model.grid.matrix(gains[:, None]), noise[:, None])
        equaliser = Equaliser(observation)
        return equaliser.estimate(equaliser.start()).mean.flatten(1)

    def _fit(self, received: Tensor, sent: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        delayed = torch.stack([sent.roll(shift) for shift in self._shifts])
        gram = self._gram(delayed).to(torch.complex128)
        correlation = ((delayed.conj() * received) @ self._tones.mH).flatten().to(torch.complex128)
        identity = torch.eye(len(gram), device=gram.device)

        def inverse_under(noise: Tensor | float) -> Tensor:
            return torch.linalg.inv(gram + noise * len(gram) * identity)  # Each path has an equal share of the power.

        def gains_from(inverse: Tensor) -> Tensor:
            return (inverse @ correlation).view(len(delayed), -1).to(torch.complex64)

        inverse = inverse_under(_FIRST_NOISE)
        residual = received - einsum(gains_from(inverse) @ self._tones, delayed, "delay time, delay time -> time")
        # The fit takes some of the noise with it: one dimension for each that it has.
        dimensions = (inverse * gram.mT).sum().real.float()
        density = power(torch.fft.fft(residual, norm="ortho")[self._is_flat]).mean()
        density = (density / (1 - RATE * dimensions / len(received)).clamp_min(0.5)).clamp_min(_LEAST_NOISE)
        noise_power = power(residual).mean() + density * dimensions / len(received)
        return gains_from(inverse_under(density)), density, noise_power

    def _gram(self, delayed: Tensor) -> Tensor:
        """ΦᴴΦ. An entry depends on two Dopplers only through their difference."""
        by_difference = torch.stack([(row.conj() * delayed) @ self._difference_tones for row in delayed])
        entries = by_difference[:, :, self._difference_of]
        return rearrange(entries, "delay other doppler other_doppler -> (delay doppler) (other other_doppler)")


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
