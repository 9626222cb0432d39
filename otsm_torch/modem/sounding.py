"""Measuring the channel and the noise. A frame that has passed its checksum is known, and so is a pilot throughout."""

import math
from dataclasses import dataclass

import torch
from einops import einsum, rearrange
from torch import Tensor

from ..detection.equaliser import Equaliser
from ..estimation.model import SignalModel
from ..estimation.observe import observe
from ..support.arithmetic import phasor, power
from ..sync.pattern import RATE

_DOPPLER_STEP = 0.5  # In bins. Tones so close span every Doppler between them.
_FIRST_NOISE = 1e-3  # As a share of the frame's power, in the fit that the noise is first read from.
_LEAST_NOISE = 1e-5
_FLAT_BAND = 0.35  # In symbol rates from the carrier. Every receive filter passes the noise here unchanged.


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
