"""How frames follow each other in one signal, and what else a frame makes room for."""

import math
from dataclasses import dataclass

from torch import Tensor

from ..mapping.base import Mapping
from ..pulses.base import Shaper
from ..pulses.layout import Guard, Layout, Slot
from ..support.described import Described
from ..support.errors import SettingError, check_count
from .base import Waveform
from .pilots import Pilots, Spread
from .spreading import RowSpreading, Spreading

MAX_GUARD = 2**16
_ROUNDING = 1e-6


class Framing(Described):
    """Frames follow each other in one signal, as a radio sends them, and the channel does not wrap.

    A guard of zeros parts the frames. It is just long enough for the first pulses to rise, and for the last pulses and
    their echoes to die away, so that no frame reaches into the next. Zeros waste no power, as a prefix would, and a
    prefix could not hold a pulse's tail into the next frame. They also make the channel's matrix a plain band.

    The signal keeps a mean power of 1 with the guard counted, so the SNR and Eb/N0 mean what they do on a cyclic link.

    Example:
        >>> Link(framing=Framing()).samples_per_frame  # 256 samples, one before them, and six for the echoes
        263

    Args:
        guard: The samples between two frames. By default the fewest that keep them apart.
    """

    def __init__(self, guard: int | None = None) -> None:
        self.guard = None if guard is None else check_count("framing.guard", guard, 0, MAX_GUARD)


@dataclass(frozen=True)
class FrameFit:
    """What the rest of a link asks of its transmitter's frame.

    Attributes:
        mapping: Gives the symbols.
        pilots: They take power, and perhaps room.
        framing: It asks for a guard.
        spread: How far the paths move what is sent.
        rate: The receiver's samples for each one sent.
        seen_delays: The least and the greatest delay, in samples, at which the receiver can see or look for a path.
            The least may be negative.
    """

    mapping: Mapping
    pilots: Pilots | None
    framing: Framing | None
    spread: Spread
    rate: int
    seen_delays: tuple[float, float]

    def suited(self, waveform: Waveform, layout: Layout) -> Waveform:
        """A waveform with a prefix may take its defaults from the channel."""
        if waveform.cyclic_prefix is None:
            return waveform
        return waveform.for_doppler(self.spread.doppler / layout.slots, layout.slot.delay_bins)

    def with_room_for_pilots(self, spreading: Spreading, like: Tensor) -> Spreading:
        return spreading if self.pilots is None else self.pilots._fit(spreading, self.spread, like)

    def row_powers(self, spreading: Spreading, slot: Slot) -> tuple[float, ...] | None:
        """The mean power of each delay row's symbols, or None if they are all alike."""
        slots, rows = spreading.shape
        labels, spare = divmod(slots * rows, self.mapping.symbols_per_label)
        if spare:
            raise SettingError("index_modulation.group must divide the number of symbols in a frame: change it")
        if self.mapping.symbols_per_label == 1 or type(spreading) is not RowSpreading or rows != slot.data_rows:
            return None
        symbol_powers = self.mapping.place_powers().repeat(labels).view(slots, rows)
        return tuple(symbol_powers.mean(0).tolist())

    def guard(self, shaper: Shaper, overlap: int) -> Guard | None:
        """The guard that holds all of a frame, both as it is sent and as it arrives. A cyclic frame has none."""
        if self.framing is None:
            return None
        earliest, latest = self.seen_delays
        is_continuous = shaper.loading.continuous
        start, end = shaper.extent(matched=is_continuous and self.rate == 1)
        # How long before the first slot the first pulse rises, and how long after the last slot the last one ends.
        early = -start
        late = end - shaper.step
        if is_continuous:
            early -= min(0, earliest)
            late += max(0, latest)
        else:  # The receiver sees only the sample instants.
            tail = math.ceil(overlap / 2)
            early = max(early, tail - earliest)
            late = max(late, tail + latest - 1 - shaper.slot.zero_padding)
        lead = max(1, math.ceil(early - _ROUNDING))
        trail = max(0, math.floor(late + _ROUNDING) + 1)
        wanted = lead + trail if self.framing.guard is None else self.framing.guard
        if wanted < lead + trail:
            raise SettingError(
                f"framing.guard is {wanted}, and this pulse and channel need {lead + trail} samples to keep frames "
                "apart: raise it, or leave it out"
            )
        return Guard(lead, wanted - lead)
