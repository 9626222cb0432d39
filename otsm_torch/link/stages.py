"""A link's stages, as the files that draw for it and check it see them."""

from torch import nn

from ..channel.medium import Medium, medium_of
from ..channel.noise import Noise
from ..channel.paths import PathModel
from ..coding.base import Code
from ..estimation.base import Estimator
from ..estimation.known import KnownChannel
from ..hardware.amplifiers import Amplifier
from ..hardware.oscillator import Oscillator, PhaseNoise
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import Predistorter
from ..hardware.sampler import Sampler
from ..hardware.transmit_chain import TransmitChain
from ..mapping.base import Mapping
from ..pulses.base import Pulse
from ..waveform.framing import Framing
from ..waveform.receiver import Receiver
from ..waveform.transmitter import Transmitter
from .assembly import Assembly


class Stages(Assembly):
    """All that a `Link` holds, in the order in which a frame meets it."""

    code: Code | None
    mapping: Mapping
    transmitter: Transmitter
    framing: Framing | None
    peak_reducer: ClipAndFilter | None
    predistorter: Predistorter | None
    amplifier: Amplifier | None
    before_channel: nn.Module | None
    transmit_chain: TransmitChain
    channel: PathModel
    receive_antennas: int
    antenna_correlation: float
    propagation: nn.Module
    after_channel: nn.Module | None
    oscillator: Oscillator | None
    phase_noise: PhaseNoise
    sampler: Sampler | None
    thermal_noise: Noise
    after_noise: nn.Module | None
    noise: str
    receiver: Receiver
    phase_known: bool
    gain_error_variance: float
    estimator: Estimator

    @property
    def delay_bins(self) -> int:
        return self.transmitter.slot.delay_bins

    @property
    def sequency_bins(self) -> int:
        return self.transmitter.slots

    @property
    def samples_per_frame(self) -> int:
        """With any prefixes and any guard."""
        return self.transmitter.layout.length

    @property
    def rate(self) -> int:
        """Received samples for each one sent."""
        return 1 if self.sampler is None else self.sampler.rate

    @property
    def window(self) -> Pulse:
        return self.transmitter.window

    @property
    def bits_per_frame(self) -> int:
        slots, rows = self.transmitter.spreading.shape
        return slots * rows // self.mapping.symbols_per_label * self.mapping.bits_per_label

    @property
    def spectral_efficiency(self) -> float:
        """Information bits for each sample sent, with padding, prefixes and guard counted. Eb/N0 is SNR over this."""
        code_rate = self.code.k / self.code.n if self.code else 1
        return self.bits_per_frame / self.samples_per_frame * code_rate

    @property
    def _medium(self) -> Medium:
        return medium_of(self.transmit_chain, self.propagation, self.channel, self.sampler)

    @property
    def _channel_is_given(self) -> bool:
        return isinstance(self.estimator, KnownChannel)

    @property
    def _antenna_axis(self) -> tuple[int, ...]:
        """Tensors have an axis for the antenna only if there are several."""
        return () if self.receive_antennas == 1 else (self.receive_antennas,)
