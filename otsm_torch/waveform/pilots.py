"""Pilots: what is sent with the data so that the receiver can estimate the channel."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import torch
from torch import Tensor, nn

from ..support.arithmetic import phasor
from ..support.errors import SettingError, check_choice, check_count, check_flag, check_number, warn
from ..support.idle import warn_if_changed
from ..support.precision import RealModule
from .cut_guard import cut_guard
from .spreading import CombSpreading, RowSpreading, Spreading

_LEARNING_STEP = 0.3  # So that the window's learning rate suits a pilot too.


@dataclass(frozen=True)
class Insertion:
    """A frame's grid is ``gains * data + pilot``.

    Attributes:
        gains: The data's amplitude in each place, ``(slot, delay)``. It is zero where there is none.
        pilot: ``(slot, delay)``, complex: slot values, or subcarriers under OFDM.
        share: The pilot's share of the power.
    """

    gains: Tensor
    pilot: Tensor
    share: Tensor


@dataclass(frozen=True)
class PilotGain:
    """The amplitudes that give a pilot an SNR of its own. The link's SNR is then the data's alone.

    A data symbol sends the energy 1, the noise is N0 = 1/SNR, and the pilot sends ρ = pilot SNR / SNR. With K symbols
    in a frame of S samples, the data has the mean power K/S, and the pilot ρ/S.

    Attributes:
        data: The factor on the data of the transmitter's `Insertion`, which shares its power evenly.
        pilot: The factor on its pilot.
    """

    PLAIN_SHARE: ClassVar[float] = 0.5
    data: float
    pilot: float

    @classmethod
    def of(cls, pilot_snr_db: float, snr_db: Tensor, symbols: int, samples: int) -> "PilotGain":
        """``snr_db`` is the data's, in each frame of a batch."""
        snrs = snr_db.unique().tolist() or [0.0]
        if len(snrs) > 1 or not math.isfinite(snrs[0]):
            raise SettingError(
                "pilots.pilot_snr_db sets the pilot's power by the SNR, so a batch needs one finite SNR: "
                "give one number as snr_db, or use pilots.boost_db"
            )
        pilot_energy = 10 ** ((pilot_snr_db - snrs[0]) / 10)
        plain_energy = cls.PLAIN_SHARE * samples
        return cls(data=math.sqrt(symbols / plain_energy), pilot=math.sqrt(pilot_energy / plain_energy))

    @property
    def level(self) -> float:
        """The RMS amplitude of what is sent."""
        return math.sqrt(self.PLAIN_SHARE * (self.data**2 + self.pilot**2))

    def at_unit_power(self, plain: Insertion) -> Insertion:
        """What is sent, over its `level`."""
        pilot = self.pilot / self.level
        return Insertion(plain.gains * (self.data / self.level), plain.pilot * pilot, plain.share * pilot**2)


@dataclass(frozen=True)
class Spread:
    """How far a link's paths and its carrier move what is sent.

    Attributes:
        delay: The longest, in samples.
        doppler: The largest, in bins.
        frequency_offset: The carrier's, in bins.
    """

    delay: float
    doppler: float
    frequency_offset: float


class PowerOf(Protocol):
    """The mean power that a ``(slot, delay)`` grid sends, or would if its rows had independent random phases."""

    def __call__(self, grid: Tensor, independent_rows: bool = False) -> Tensor: ...


class Pilots(RealModule):
    """The base of the three kinds. With the data they have a mean power of 1, so the SNR pays for them."""

    pilot_snr_db: float | None = None

    def make_room(self, spreading: Spreading, longest_delay: float) -> Spreading:
        """U for the data that is left."""
        return spreading

    def pattern(self, spreading: Spreading, like: Tensor) -> tuple[Tensor, Tensor]:
        """Where the data lies, as ones and zeros, and the pilot beside data of unit power. Both: ``(slot, delay)``."""
        raise NotImplementedError

    def share(self, data_power: Tensor, pilot_power: Tensor) -> Tensor:
        """The pilot's share of the power, given what the pattern's two parts would send."""
        return pilot_power / (data_power + pilot_power)

    def _fit(self, spreading: Spreading, spread: Spread, like: Tensor) -> Spreading:
        """`make_room` for a link with this spread."""
        if spreading.slot.zero_padding:
            raise SettingError(
                f"link.pilots {type(self).__name__} would fill the zero padding: "
                "set waveform.zero_padding to 0, or use EmbeddedPilot"
            )
        return self.make_room(spreading, spread.delay)

    def _insertion(self, spreading: Spreading, like: Tensor, power_of: PowerOf) -> Insertion:
        """The pattern, scaled to a mean power of 1."""
        places, pilot = self.pattern(spreading, like)
        data_power = self._data_power(spreading, places, pilot, power_of)
        pilot_power = power_of(pilot)
        pilot_share = self.share(data_power, pilot_power)
        return Insertion(
            gains=places * ((1 - pilot_share) / data_power).sqrt(),
            pilot=pilot * (pilot_share / pilot_power).sqrt(),
            share=pilot_share,
        )

    def _data_power(self, spreading: Spreading, places: Tensor, pilot: Tensor, power_of: PowerOf) -> Tensor:
        """What data of unit power sends from those places."""
        return places.mean()


class SuperimposedPilots(Pilots):
    r"""A chirp $c$ added to the data before the window. It costs power, and no rate.

    $$s = G (\sqrt{1 - p} \, U x + \sqrt{p} \, c)$$

    Example:
        >>> SuperimposedPilots(0.2)
        SuperimposedPilots(power=0.2, learn=False, length=256)

    Args:
        power: p, the pilot's share of the power.
        learn: Whether the power and the sequence learn with the window.
        length: The values of a sequence that learns: ``delay_bins × sequency_bins``. A frame of another size is sent
            the plain chirp of its own size, at the learned power, with a warning.
    """

    def __init__(self, power: float = 0.25, learn: bool = False, length: int = 256) -> None:
        super().__init__()
        self.power = check_number("pilots.power", power, 0.001, 0.999)
        self.learn = check_flag("pilots.learn", learn)
        if learn:
            self.power_weight = nn.Parameter(torch.zeros(()))
            self.sequence_weights = nn.Parameter(torch.zeros(check_count("pilots.length", length), 2))
        elif length != 256:
            raise SettingError("pilots.length is that of a sequence that learns: set pilots.learn to true")

    def make_room(self, spreading: Spreading, longest_delay: float) -> Spreading:
        size = math.prod(spreading.shape)
        if self.learn and len(self.sequence_weights) != size:
            warn(
                f"pilots.length is {len(self.sequence_weights)}, and the frame has {size} values, so it is sent the "
                f"plain chirp at the learned power. To learn a sequence for it, set pilots.length to {size} and train"
            )
        return spreading

    def pattern(self, spreading: Spreading, like: Tensor) -> tuple[Tensor, Tensor]:
        chirp = _chirp(*spreading.shape, like)
        if self.learn:
            log_factors = torch.view_as_complex(_LEARNING_STEP * self.sequence_weights.to(like))
            if len(log_factors) != len(chirp):  # They suit one chirp alone. DDP still wants a gradient for them.
                log_factors = 0 * log_factors.sum()
            chirp = chirp * log_factors.exp()
        pilot = chirp.view(spreading.shape)
        if not isinstance(spreading, RowSpreading):  # The grid holds subcarriers.
            pilot = torch.fft.fft(pilot, norm="ortho")
        return like.new_ones(spreading.shape), pilot

    def share(self, data_power: Tensor, pilot_power: Tensor) -> Tensor:
        start = data_power.new_tensor(self.power)
        return torch.sigmoid(start.logit() + _LEARNING_STEP * self.power_weight.to(start)) if self.learn else start


def _chirp(slots: int, delay_bins: int, like: Tensor) -> Tensor:
    """The Zadoff-Chu sequence exp(jπ u q (q + L mod 2) / L) over the L values of a frame.

    Under it, a sample of delay looks like u bins of Doppler. With u just over N, no two paths look alike. Being odd, u
    also spreads the pilot over all the lines of the spectrum.
    """
    length = slots * delay_bins
    root = slots if slots % 2 and slots > 1 else slots + 1
    q = torch.arange(length, device=like.device)
    half_turns = q * (q + length % 2) * root % (2 * length)
    return phasor(half_turns.to(like) * (math.pi / length))


class EmbeddedPilot(Pilots):
    """One strong symbol in a guard of zeros (Raviteja, Phan and Hong, 2019).

    For delays up to L, the guard takes the last 2L + 1 delay rows: 13 of the default frame's 16. So it suits a large M.
    If the waveform has a ``zero_padding`` of at least as many rows, the pilot lies inside it, and costs no more rate.

    Example:
        >>> Link(delay_bins=64, pilots=EmbeddedPilot(boost_db=24)).bits_per_frame
        1632
        >>> Link(delay_bins=64, waveform=OTFS(), pilots=EmbeddedPilot(pilot_snr_db=40, guard="doppler")).bits_per_frame
        1710

    Args:
        boost_db: The pilot's energy over a data symbol's. The link's SNR pays for both.
        pilot_snr_db: In its place, the pilot's energy over N0. The link's SNR and Eb/N0 are then the data's alone, and
            the pilot is free. Its power changes with the SNR, so such a link has no one spectrum.
        guard: ``full`` takes those rows whole. Under OTFS, ``doppler`` takes only 4k + 1 of their Doppler bins, where
            k is the largest Doppler, rounded up.
        doppler_margin: Bins to add to k, for what fractional Dopplers leak.
    """

    def __init__(
        self, boost_db: float = 20.0, pilot_snr_db: float | None = None, guard: str = "full", doppler_margin: int = 0
    ) -> None:
        super().__init__()
        self.boost_db = check_number("pilots.boost_db", boost_db, -20, 80)
        self.pilot_snr_db = None if pilot_snr_db is None else check_number("pilots.pilot_snr_db", pilot_snr_db, 0, 100)
        self.guard = check_choice("pilots.guard", guard, ("full", "doppler"))
        self.doppler_margin = check_count("pilots.doppler_margin", doppler_margin, 0)
        if pilot_snr_db is not None:
            warn_if_changed(EmbeddedPilot, "pilots.", "beside pilots.pilot_snr_db", boost_db=boost_db)
        if self.guard == "full":
            warn_if_changed(EmbeddedPilot, "pilots.", "while pilots.guard is full", doppler_margin=doppler_margin)

    def make_room(self, spreading: Spreading, longest_delay: float) -> Spreading:
        if type(spreading) is not RowSpreading:
            raise SettingError(
                "EmbeddedPilot needs a waveform that does not mix delay rows: use OTSM, OTFS or other pilots"
            )
        size = spreading.slot.delay_bins
        padding = spreading.slot.zero_padding
        rows = 2 * math.ceil(longest_delay) + 1
        needs = f"EmbeddedPilot's guard for delays up to {longest_delay:g} takes {rows} delay rows"
        if rows >= size:
            raise SettingError(f"{needs}, and the frame has {size}: raise link.delay_bins, or use SuperimposedPilots")
        if 0 < padding < rows:
            raise SettingError(f"{needs}, and waveform.zero_padding is {padding}: set it to {rows} or more, or to 0")
        return replace(spreading, slot=replace(spreading.slot, zero_padding=padding or rows))

    def _fit(self, spreading: Spreading, spread: Spread, like: Tensor) -> Spreading:
        padded = self.make_room(spreading, spread.delay)
        if self.guard == "full":
            return padded
        if spreading.slot.zero_padding:
            raise SettingError("pilots.guard doppler would put data into waveform.zero_padding: leave out one of them")
        assert isinstance(padded, RowSpreading)
        largest_doppler = spread.doppler + abs(spread.frequency_offset)
        return cut_guard(padded, math.ceil(largest_doppler) + self.doppler_margin, like)

    def pattern(self, spreading: Spreading, like: Tensor) -> tuple[Tensor, Tensor]:
        assert isinstance(spreading, RowSpreading)
        is_data = spreading.is_data(torch.device("cpu"))
        guard_rows = int((~is_data[0]).sum())
        first_guard_row = spreading.slot.delay_bins - guard_rows
        impulse = like.new_zeros(is_data.shape)
        impulse[0, first_guard_row + guard_rows // 2] = 10 ** (self.boost_db / 20)
        return is_data.any(0).to(like).expand(is_data.shape), spreading.whole.to_grid(impulse + 0j)

    def _data_power(self, spreading: Spreading, places: Tensor, pilot: Tensor, power_of: PowerOf) -> Tensor:
        """The rows that the guard leaves may lie under the window's edge. So each is sent as the pilot is."""
        assert isinstance(spreading, RowSpreading)
        filled_share = spreading.is_data(places.device).to(places).mean(0)
        return power_of(filled_share.sqrt() * pilot.sum(1, keepdim=True).sgn(), independent_rows=True)

    def share(self, data_power: Tensor, pilot_power: Tensor) -> Tensor:
        if self.pilot_snr_db is not None:
            return data_power.new_tensor(PilotGain.PLAIN_SHARE)
        return super().share(data_power, pilot_power)


class CombPilots(Pilots):
    """For OFDM: a known symbol on every so many subcarriers, one further on in each slot.

    Example:
        >>> Link(waveform=OFDM(6), pilots=CombPilots(spacing=4)).bits_per_frame
        384

    Args:
        spacing: In subcarriers. It must divide ``delay_bins``.
        boost_db: A pilot's energy over a data symbol's.
    """

    def __init__(self, spacing: int = 4, boost_db: float = 0.0) -> None:
        super().__init__()
        self.spacing = check_count("pilots.spacing", spacing, 2)
        self.boost_db = check_number("pilots.boost_db", boost_db, -20, 40)

    def make_room(self, spreading: Spreading, longest_delay: float) -> Spreading:
        if isinstance(spreading, RowSpreading):
            raise SettingError("CombPilots lie on subcarriers: set link.waveform to OFDM, or use SuperimposedPilots")
        if spreading.slot.delay_bins % self.spacing:
            raise SettingError(
                f"pilots.spacing must divide the {spreading.slot.delay_bins} subcarriers, got {self.spacing}"
            )
        return CombSpreading(spreading.slots, spreading.slot, flat=False, spacing=self.spacing)

    def pattern(self, spreading: Spreading, like: Tensor) -> tuple[Tensor, Tensor]:
        assert isinstance(spreading, CombSpreading)
        is_data = spreading.to_grid(like.new_ones(spreading.shape))
        q = torch.arange(is_data.numel(), device=like.device).view_as(is_data)
        chirp = phasor((q * q % 74).to(like) * (math.pi / 37))  # Of the prime length 37, so no slot repeats the last.
        return is_data, (1 - is_data) * 10 ** (self.boost_db / 20) * chirp
