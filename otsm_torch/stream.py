"""The link as a real stream: oversampled frames with prefixes and tapered joins, in a channel that does not wrap."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from .channel.noise import turn
from .channel.paths import Paths
from .errors import SettingError, check_count
from .kernels.cyclic import Cyclic
from .link import Link
from .windows.root_raised_cosine import RootRaisedCosine

OVERSAMPLING = 8


class Stream(Link):
    """A `Link` whose batch of frames goes out as one waveform, to be sampled and detected as usual.

    Each frame is extended cyclically: by a prefix that covers the longest delay, and by a ramp of
    ``join`` samples at each end. A frame's last ramp and the next frame's first overlap.

    Args:
        join: The length of a ramp, in samples.
        pulse: If given, the frame's samples pass through this filter instead of eq. 2, and the
            receiver applies it again. It needs no ramps.
        oversampling: Values a sample.
    """

    def __init__(
        self, join: int = 16, pulse: RootRaisedCosine | None = None, oversampling: int = OVERSAMPLING, **link: Any
    ) -> None:
        super().__init__(**link)
        self.join, self.pulse = 0 if pulse else check_count("join", join, 0, self.samples_per_frame), pulse
        self.oversampling = check_count("oversampling", oversampling, 2, 256)
        if self.channel.sinc_span:
            raise SettingError("the stream's prefix covers whole delays only: set channel.fractional_delays to false")
        self.prefix = self.channel.offsets(self.delay_bins)[-1]
        self.period = self.samples_per_frame + self.prefix + self.join
        self._settings |= {"join": join, "pulse": pulse, "oversampling": oversampling}

    @classmethod
    def of(cls, link: Link, **changes: Any) -> "Stream":
        return cls(**(link._settings | changes))

    @property
    def overhead(self) -> float:
        """The extra time, as a share of the frame's."""
        return self.period / self.samples_per_frame - 1

    @property
    def spectral_efficiency(self) -> float:
        return super().spectral_efficiency / (1 + self.overhead)

    def signal(self, symbols: Tensor) -> Tensor:
        """The waveform of ``(frames, sequency, delay)`` symbols, as one long vector."""
        rate, lead = self.oversampling, self.prefix + self.join
        if self.pulse:
            samples = self.transmitter(symbols)
            return self.pulse.interpolate(
                torch.cat([samples[:, samples.shape[1] - lead :], samples], 1).flatten(), rate
            )
        frames = self.transmitter.oversampled(symbols, rate)
        # A frame's time begins half a sample before its first sample instant.
        steps = torch.arange((self.period + self.join) * rate, device=frames.device)
        from_edge = torch.minimum(steps + 0.5, len(steps) - 0.5 - steps) / max(self.join * rate, 0.5)
        ramps = torch.sin(math.pi / 2 * from_edge.clamp_max(1)).square()
        extended = frames[:, (steps - lead * rate - rate // 2) % frames.shape[1]] * ramps
        heads, tails = extended.tensor_split([self.period * rate], 1)
        joined = pad(heads, (0, 0, 0, 1)) + pad(tails, (0, heads.shape[1] - tails.shape[1], 1, 0))
        return joined.flatten()[: (len(frames) * self.period + self.join) * rate]

    def frame_signals(self, symbols: Tensor) -> Tensor:
        """The waveform, cut into one period for each frame."""
        return self.signal(symbols)[: len(symbols) * self.period * self.oversampling].view(len(symbols), -1)

    def multiplications(self) -> float:
        """Real multiplications a sample to make the waveform at twice the sample rate, the least that holds its band.

        A filter has ``span`` real taps for each of two complex values. Eq. 2 takes an FFT, a turn and an inverse
        FFT for the values between the samples, at 2 log₂M a sample for each transform, and then the window.
        """
        if self.pulse:
            return 4.0 * self.pulse.span
        return 4 * math.log2(self.delay_bins) + 4 + 4 * self.transmitter.duration / self.delay_bins

    def channel_matrix(self, paths: Paths) -> Cyclic:
        """The prefix passes the channel a frame earlier than the samples that it repeats, at another Doppler phase."""
        length, matrix = self.samples_per_frame, super().channel_matrix(paths)
        cycles = paths.dopplers * length / (self.delay_bins * self.sequency_bins)
        earlier = super().channel_matrix(paths._replace(gains=paths.gains * turn(-math.tau * cycles)))
        columns = torch.arange(length, device=cycles.device)
        wraps = columns + columns.new_tensor(matrix.offsets)[:, None] >= length
        return Cyclic(torch.where(wraps, earlier.taps, matrix.taps), matrix.offsets)

    def _arrive(self, symbols: Tensor, channel: Cyclic, paths: Paths) -> Tensor:
        """Eq. 5 on the waveform, which makes no use of the matrix. Each frame has its own paths."""
        rate, length = self.oversampling, self.samples_per_frame
        margin = self.pulse.span * rate // 2 if self.pulse else 0
        signal = pad(self.signal(symbols), (margin, margin + rate))
        # Without a receive filter, only the sample instants need be worked out.
        steps = torch.arange(-margin, length * rate + margin, 1 if self.pulse else rate, device=signal.device)
        starts = torch.arange(len(symbols), device=signal.device) * self.period + self.prefix + self.join
        starts = starts * rate + margin + (0 if self.pulse else rate // 2)
        total = signal.new_zeros(())
        for gain, delay, doppler in zip(*(each.T[..., None] for each in paths), strict=True):
            sent = steps - delay.long() * rate
            angle = math.tau * doppler * sent / (rate * self.delay_bins * self.sequency_bins)
            total = total + gain * turn(angle) * signal[starts[:, None] + sent]
        return self.pulse.decimate(total, rate) if self.pulse else total
