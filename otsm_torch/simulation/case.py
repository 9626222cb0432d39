"""What a study measures, and what it finds. Both carry what they are as fields, from which every label is made."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import torch
from torch import nn

from ..coding.decoder import Decoder
from ..link.link import Link
from ..support.seeding import Purpose
from ..theory.limits import Limit, band_of, own_limit
from ..theory.spectrum import amplifier_figures, occupied_bandwidth, oobe_db
from .cost import Cost, cost_of
from .counts import Point
from .keys import key_of
from .monte_carlo import Sweep
from .search import Crossing

SEED_COLUMN = "training_seed"  # Among a case's `columns`, if it is one of several fresh starts of a design.


@dataclass(frozen=True)
class Case:
    """One link under one receiver.

    Attributes:
        role: Whether a comparison is about it, or sets it beside what it is about.
        limit: What its spectrum is held to, if anything.
        design: The name that a user gave it, as one of ``rivals``.
        source: Tells its window from others of the class, as a run's name does.
        variant: Does so by the window's own settings, such as ``-30 dB``.
        detector_source: Tells its detector from others of the class.
        is_fitted: Whether its pulse was fitted to the limit.
        tuned_settings: What tuning chose for it.
        min_errors: Those of its search for a target, if it has its own.
        columns: A command's own columns in the tables.
        varied: A sweep's settings, as they were typed. They are the tables' last columns.
        fixed_key: Its `key`, if it is the only case of its folder, whose settings are then its own.
        repeat: How many cases with its settings the study has measured before it.
        former_name: What formats 1 to 3 called its counts, if they did not go by its labels.
        former_suffix: What they added to its labels.
        shared_band: The `band` that it shares with other cases. By default it has its own.
    """

    link: Link
    detector: nn.Module
    decoder: Decoder | None = None
    seed: int = 0
    role: Literal["subject", "rival"] = "subject"
    limit: Limit | None = None
    design: str = ""
    source: str = ""
    variant: str = ""
    detector_source: str = ""
    is_fitted: bool = False
    tuned_settings: str = ""
    min_errors: int | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    varied: dict[str, Any] = field(default_factory=dict)
    fixed_key: str = ""
    repeat: int = 0
    former_name: str = ""
    former_suffix: str = ""
    shared_band: Limit | None = None

    @property
    def window_name(self) -> str:
        """For the column ``window``."""
        return _qualified(self.link.window, self.design or self.source or self.variant)

    @property
    def detector_name(self) -> str:
        """For the column ``detector``."""
        return _qualified(self.detector, self.detector_source)

    @cached_property
    def key(self) -> str:
        """What its counts are stored under."""
        key = self.fixed_key or key_of(self.link, self.detector, self.decoder, self.seed)
        return f"{key} #{self.repeat + 1}" if self.repeat else key

    def sweep(self, purpose: Purpose = Purpose.MEASURING) -> Sweep:
        return Sweep(self.link, self.detector, self.decoder, self.seed, purpose)

    def check(self) -> None:
        """Refuse a detector that does not suit the link, and warn of settings that have no effect."""
        trial = self.sweep().trial
        trial.rehearse()
        trial.warn_of_idle_settings()

    @cached_property
    def band(self) -> Limit:
        """Its OOBE and ACLR are taken at this excess bandwidth, and its occupied bandwidth at this OOBE."""
        return self.shared_band or band_of(self.link, self.limit or own_limit(self.link))

    @cached_property
    def oobe_db(self) -> float:
        with torch.no_grad():
            return float(oobe_db(self.link, self.band.excess_bandwidth))

    @cached_property
    def occupied_bandwidth(self) -> float:
        """In symbol rates."""
        return occupied_bandwidth(self.link, self.band.max_oobe_db or 0)

    @property
    def bandwidth_efficiency(self) -> float:
        """Information bits a second in each hertz that it occupies, with code, pilots, prefixes and guard counted."""
        return self.link.spectral_efficiency / self.occupied_bandwidth if self.occupied_bandwidth else math.inf

    @cached_property
    def output_back_off_db(self) -> float:
        """It is 0 without an amplifier."""
        return amplifier_figures(self.link).get("output_back_off_db", 0.0)

    @cached_property
    def margin_db(self) -> float:
        """Negative if it breaks its limit, and infinite if it has none."""
        return math.inf if self.limit is None else self.limit.margin_db(self.link)

    @property
    def meets_limit(self) -> bool:
        return self.margin_db >= 0

    @property
    def has_a_cost(self) -> bool:
        """A rival that no back-off brings under the limit has none."""
        return self.meets_limit or self.role == "subject" or self.link.amplifier is None


def _qualified(part: nn.Module, qualifier: str) -> str:
    return f"{type(part).__name__} ({qualifier})" if qualifier else type(part).__name__


@dataclass(frozen=True)
class Outcome:
    """What was measured of a case.

    Attributes:
        crossing: Where the points reach the target, if there was one and the search has ended.
        floor: If the curve levels off: a sentence on where, and why.
        costs: If the receiver was timed: its cost at each SNR.
    """

    case: Case
    points: list[Point]
    crossing: Crossing | None = None
    floor: str | None = None
    costs: dict[float, Cost] = field(default_factory=dict)

    def timed(self) -> "Outcome":
        """With the receiver's cost at each point or, after a search, at the SNR where that ended."""
        snrs_db = [point.snr_db for point in self.points]
        if self.crossing is not None:
            snrs_db = [snrs_db[-1] if self.snr_db is None else self.snr_db]
        trial = self.case.sweep().trial
        return replace(self, costs={snr_db: cost_of(trial, snr_db) for snr_db in snrs_db})

    def seconds_per_frame(self, snr_db: float) -> float:
        """As in a table of points, a frame of a coded link is a codeword."""
        link = self.case.link
        return self.costs[snr_db].seconds * (link.code.n / link.bits_per_frame if link.code else 1)

    @property
    def snr_db(self) -> float | None:
        """The SNR needed; None if the target is not reached."""
        return None if self.crossing is None else self.crossing.snr_db

    @property
    def cost_db(self) -> float:
        """The SNR needed plus any output back-off; infinite if the target is not reached."""
        return math.inf if self.snr_db is None else self.snr_db + self.case.output_back_off_db
