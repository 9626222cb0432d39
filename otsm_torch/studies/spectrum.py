"""``otsm spectrum``."""

from dataclasses import dataclass

from ..report.comparison import describe_spectra, labelled, write_spectra, write_window
from ..report.plots import spectra_plot, windows_plot
from ..report.rows import Results
from ..report.style import save
from ..simulation.workers import is_leader
from ..tables import as_text
from ..windows.quadrature import EXCESS_BANDWIDTH, band_edge
from .job import Job, OnLink


@dataclass(kw_only=True)
class Command(OnLink):
    """Work out a window's OOBE, ACLR, PAPR and power density.

    Args:
        excess_bandwidth: α. OOBE is the share of the power beyond (1 + α)/2 bandwidths from the centre.
    """

    excess_bandwidth: float = EXCESS_BANDWIDTH
    IDLE = "link.phase", "link.gain_error", "link.code", "link.noise", "link.receive_window", "link.after_channel"

    def execute(self, job: Job) -> Results:
        edge = band_edge(self.excess_bandwidth)
        job.open(self.load(job, None))
        if not is_leader():
            return Results()
        links = {type(self.link.window).__name__: self.link}
        rows = write_spectra(job.folder, links, self.seed, self.excess_bandwidth)
        write_window(job.folder, self.link)
        save(spectra_plot(labelled(links), self.excess_bandwidth, span=edge + 1.5), job.folder / "spectrum")
        save(windows_plot(labelled(links)), job.folder / "window")
        return job.finish(f"At an excess bandwidth of {self.excess_bandwidth:g}", as_text(describe_spectra(rows)))
