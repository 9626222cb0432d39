"""``otsm spectrum``."""

from dataclasses import dataclass
from pathlib import Path

from ..detection.lmmse import LMMSE
from ..io.tables import as_text
from ..pulses.mask import Mask, mask_of
from ..pulses.quadrature import band_edge
from ..report.opening import cyclic_notes
from ..report.rows import Results
from ..report.spectra import (
    band_words,
    describe_spectra,
    peaks_plot,
    spectra_plot,
    windows_plot,
    write_spectra,
    write_window,
)
from ..report.style import save
from ..report.words import class_words, window_label
from ..simulation.case import Case
from ..simulation.status import status
from ..theory.limits import band_of, without_amplifier
from ..theory.waveform_statistics import peak_ratios
from .job import Job, OnLink


@dataclass(kw_only=True)
class Command(OnLink):
    """Work out the OOBE, ACLR, PAPR and power density of what leaves the antenna.

    Args:
        excess_bandwidth: α. OOBE is the share of the power beyond (1 + α)/2 bandwidths from the centre. By default it
            is the run's or the window's own, or else 0.25.
        mask: Draw this mask, and report the margin: ``its-g5``, ``802.11p-a``, or a CSV of offsets and levels. By
            default it is the one that a learned window keeps to, if any.
        bandwidth_hz: The signal's bandwidth on that mask. By default it fills the mask's flat top.
        max_oobe_db: The OOBE at which the occupied bandwidth is taken. By default it is the run's or the window's own
            limit, or else the OOBE that the link has.
    """

    excess_bandwidth: float | None = None
    mask: str | None = None
    bandwidth_hz: float | None = None
    max_oobe_db: float | None = None
    IDLE = (
        "link.phase",
        "link.gain_error",
        "link.code",
        "link.noise",
        "link.receive_window",
        "link.after_channel",
        "link.after_noise",
        "link.oscillator",
    )

    def execute(self, job: Job) -> Results:
        mask = mask_of(self.mask, self.bandwidth_hz)
        weights = self.load(job, None)
        if mask is not None and mask.note:
            job.tell(mask.note)
        limit = self.run_limit()
        if mask is None and limit is not None:
            mask = limit.mask
        band = band_of(self.link, limit, self.max_oobe_db, self.excess_bandwidth)
        case = Case(self.link, LMMSE(), seed=self.seed, shared_band=band)
        job.open(weights, extendable=("excess_bandwidth", "max_oobe_db"))  # It keeps no counts that could be mixed.
        if not job.writes:
            return Results()
        name = type(self.link.window).__name__
        with status("Working out the spectrum"):
            rows = write_spectra(job.draft, {name: case}, mask)
            write_window(job.draft, self.link)
            self._draw(job.draft, mask, band.excess_bandwidth)
        heading = band_words([case])
        if mask and mask.bandwidth_hz:
            heading += f" On the mask, one bandwidth is {mask.bandwidth_hz / 1e6:g} MHz."
        return job.finish(
            "\n".join([heading, *cyclic_notes(self.link)]), as_text(describe_spectra(rows, [class_words(name)]))
        )

    def _draw(self, folder: Path, mask: Mask | None, excess_bandwidth: float) -> None:
        span = max(band_edge(excess_bandwidth) + 1.5, mask.reach if mask else 0)
        links = {window_label(self.link): self.link}
        save(windows_plot(links), folder / "window")
        if self.link.amplifier is not None:
            links = {"At the antenna": self.link, "Without the amplifier": without_amplifier(self.link)}
        save(spectra_plot(links, excess_bandwidth, span, mask=mask), folder / "spectrum")
        peaks = {label: peak_ratios(link, self.seed) for label, link in links.items()}
        save(peaks_plot(peaks), folder / "papr")
