"""A link whose pilot has an SNR of its own, and whose SNR is the data's alone.

A data symbol then sends the energy 1, the noise is N0 = 1/SNR, and the pilot sends ρ = pilot SNR / SNR. With K symbols
in a frame of S samples, that is a mean power of P = (K + ρ) / S. Estimators assume a power of 1. So the frames pass
through an ordinary link, whose pilot has the share ρ / (K + ρ), at P times the SNR, and are then scaled by √P.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from torch import Tensor

from ..estimation.observation import Observation
from ..hardware.impairment import PLACES
from ..support.errors import SettingError, quietly
from ..waveform.cut_guard import CutGuardSpreading
from ..waveform.pilots import EmbeddedPilot
from .frames import Draws
from .stages import Stages

AnyLink = TypeVar("AnyLink", bound=Stages)
_WARNING_FILTERS = threading.Lock()  # They are global, and batches run on several threads.


@dataclass(frozen=True)
class AtUnitPower(Generic[AnyLink]):
    """The ordinary link that stands for such a link at one SNR.

    Attributes:
        link: It sends the same waveform, but at a mean power of 1.
        snr_db: Its SNR, which counts the pilot.
        amplitude: √P.
    """

    link: AnyLink
    snr_db: float
    amplitude: float

    def draws(self, draws: Draws) -> Draws:
        return draws._replace(snr_db=draws.snr_db.new_full(draws.snr_db.shape, self.snr_db))

    def scaled(self, observation: Observation) -> Observation:
        """The link's observation, on the scale on which a data symbol has the energy 1."""
        return replace(
            observation,
            received=observation.received * self.amplitude,
            matrix=observation.matrix.with_taps(observation.matrix.taps * self.amplitude),
            noise_variance=observation.noise_variance * self.amplitude**2,
        )


def pilot_snr_db(link: Stages) -> float | None:
    """The pilot's own SNR. Without one, the link's SNR pays for all that is sent."""
    pilots = link.transmitter.pilots
    return pilots.pilot_snr_db if isinstance(pilots, EmbeddedPilot) else None


def has_spectrum(link: Stages) -> bool:
    """Whether the link's spectrum can be stated. If not, asking for it is refused."""
    return pilot_snr_db(link) is None and not isinstance(link.transmitter.spreading, CutGuardSpreading)


def bits_per_unit_energy(link: Stages) -> float:
    """The SNR over Eb/N0: information bits for each sample or, if the SNR is the data's alone, for each symbol."""
    if pilot_snr_db(link) is None:
        return link.spectral_efficiency
    return link.spectral_efficiency * link.samples_per_frame / math.prod(link.transmitter.spreading.shape)


def at_unit_power(link: AnyLink, snr_db: Tensor) -> AtUnitPower[AnyLink]:
    """``snr_db`` is the data's, in each frame of a batch."""
    pilots = link.transmitter.pilots
    assert isinstance(pilots, EmbeddedPilot) and pilots.pilot_snr_db is not None
    snrs = snr_db.unique().tolist() or [0.0]
    if len(snrs) > 1 or not math.isfinite(snrs[0]):
        raise SettingError(
            "pilots.pilot_snr_db sets the pilot's power by the SNR, so a batch needs one finite SNR: "
            "give one number as snr_db, or use pilots.boost_db"
        )
    pilot_energy = 10 ** ((pilots.pilot_snr_db - snrs[0]) / 10)
    data_energy = math.prod(link.transmitter.spreading.shape)
    mean_power = (data_energy + pilot_energy) / link.samples_per_frame
    with _WARNING_FILTERS, quietly():
        ordinary = link.replace(pilots=pilots._with_power_ratio(pilot_energy / data_energy))
    return AtUnitPower(ordinary, snr_db=snrs[0] + 10 * math.log10(mean_power), amplitude=math.sqrt(mean_power))


def check_pilot_snr(link: Stages) -> None:
    """Refuse the stages whose working point would move with the pilot's power."""
    if pilot_snr_db(link) is None:
        return
    for name in ("amplifier", *PLACES):
        if getattr(link, name) is not None:
            raise SettingError(
                f"link.{name} needs a signal of a fixed power, and pilots.pilot_snr_db changes it with the SNR: "
                "give pilots.boost_db in its place"
            )
