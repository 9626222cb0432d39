"""Finding the SNR to train at: that at which the link, as it stands, reaches the target BER."""

from torch import nn

from otsm_torch.coding.decoder import Decoder
from otsm_torch.link.link import Link
from otsm_torch.simulation.monte_carlo import Sweep, Tally, small_batches
from otsm_torch.simulation.search import Crossing, Target, search, why_not_reached
from otsm_torch.support.errors import warn
from otsm_torch.support.seeding import Purpose

_SEARCH_ERRORS = 50
_FLOOR_CHECK_ERRORS = 10


class TrainingSnrs:
    """The SNR of each loss. The draws that find it are neither trained on nor measured on.

    Attributes:
        snr_db: By the loss's name.
        on_floor: The losses whose BER levels off above the target. They train where that floor begins.
    """

    def __init__(self, decoder: Decoder | None, target_ber: float, seed: int) -> None:
        self._decoder = decoder
        self._target = Target(target_ber)
        self._seed = seed
        self.snr_db: dict[str, float] = {}
        self.on_floor: set[str] = set()

    def update(self, name: str, link: Link, detector: nn.Module) -> None:
        """Find one loss's SNR, starting from its last. A floor is not searched again until learning has lowered it."""
        sweep = small_batches(Sweep(link, detector, self._decoder, self._seed, Purpose.TUNING))
        if name in self.on_floor and self._is_above_target(sweep, self.snr_db[name]):
            return
        # A waterfall is so steep that a rough search places it, and codewords are dear.
        fine = None if link.code else Tally()
        crossing = search(sweep, self._target.ratio, _SEARCH_ERRORS, Tally(), fine, start_db=self.snr_db.get(name, 0))
        self.snr_db[name] = _start_of_lowest_stretch(crossing) if crossing.snr_db is None else crossing.snr_db

        self.on_floor.discard(name)
        if reason := why_not_reached(sweep, crossing, self._target):
            self.on_floor.add(name)
            warn(
                f"training under {type(detector).__name__} uses an SNR of {self.snr_db[name]:g} dB, where a floor "
                f"begins: to choose another, set training.snr_db or raise target_ber. {reason}"
            )

    def _is_above_target(self, sweep: Sweep, snr_db: float) -> bool:
        most_frames = self._target.most_frames(sweep, _FLOOR_CHECK_ERRORS)
        (point,) = sweep.measure([snr_db], _FLOOR_CHECK_ERRORS, most_frames, Tally())
        return point.ber > self._target.ratio


def _start_of_lowest_stretch(crossing: Crossing) -> float:
    """For a curve that levels off, or whose first point under the target has no errors."""
    lowest = min(point.ber for point in crossing.points)
    return next(point.snr_db for point in crossing.points if point.ber <= 2 * lowest)
