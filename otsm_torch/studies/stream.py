"""``otsm stream``: a preset of ``otsm sweep``, with a table of its own."""

import contextlib
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from ..detection.ep import EP
from ..io.tables import as_text, write_csv
from ..link.link import Link
from ..pulses.root_raised_cosine import RootRaisedCosine
from ..report.opening import centre_notes, opening_lines
from ..report.rows import Results, describe_ber
from ..report.spectra import spectra_plot
from ..report.style import save
from ..report.words import design_label
from ..runs.trained import StoredRun
from ..simulation.bench import rival_windows, same_detector
from ..simulation.case import Outcome
from ..simulation.monte_carlo import MAX_FRAMES
from ..simulation.status import status
from ..support.errors import SettingError, quietly
from ..support.idle import warn_if_changed
from ..theory.limits import band_of
from ..theory.spectrum import oobe_db
from ..theory.waveform_statistics import StreamSpectrum, papr_db
from ..waveform.framing import Framing
from .cases import Combination
from .job import Job, WithReceiver
from .sweep import preset

_FIRST_COLUMNS = ("ber", "ber_low", "ber_high", "frame_errors", "frames")
_LAST_COLUMNS = ("fer", "fer_low", "fer_high", "throughput", "few_errors")


@dataclass(kw_only=True)
class Command(WithReceiver):
    """Measure windows and a root-raised-cosine filter twice: as cyclic frames, and on a real stream.

    Every pulse is detected by EP, and yours by your detector too.

    Args:
        snr_db: Where to measure the BER.
        join: It has no effect, for ``link.framing`` parts the frames.
        min_errors: Frames in error for each BER.
        max_frames: The most frames for each BER.
    """

    snr_db: float = 13.5
    join: int = 16
    min_errors: int = 500
    max_frames: int = MAX_FRAMES

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {"link.window": "Overlapped(16, 1.6)", "detector": "EP"}

    @torch.no_grad()
    def execute(self, job: Job) -> Results:
        warn_if_changed(Command, "", "while link.framing parts the frames", join=self.join)
        if job.is_command and self.run:
            StoredRun(self.run).give_weights(self.link, None)  # The filter is fitted to the trained pulse's OOBE.
        framing = self.link.framing or Framing()
        grid = []
        with quietly():
            own = self.link.replace(framing=framing)
            for index, (link, detector) in enumerate(self._pulses()):
                window = type(link.window).__name__
                for name, sent in {"model": link, "framed": link.replace(framing=framing)}.items():
                    columns = {"window": window, "frames": name}
                    changes = {"link": sent, "detector": detector}
                    grid.append(Combination({}, changes, columns, former_name=f"{index} {window}, {name}"))
        opening = opening_lines(own, self.detector, "they differ in the pulse, and each is also sent as cyclic frames")
        outcomes = preset(self, snr_db=[self.snr_db]).measure(job, grid, opening=opening)
        return self._report(job, list(zip(outcomes[::2], outcomes[1::2], strict=True))) if job.writes else Results()

    def _pulses(self) -> list[tuple[Link, nn.Module]]:
        """As cyclic frames: the paper's windows, the user's pulse, and the shortest filter that is as clean."""
        link = self.link.replace(framing=None)
        links = rival_windows(link) | {type(link.window).__name__: link}
        pulses: list[tuple[Link, nn.Module]] = [(pulse_link, EP()) for pulse_link in links.values()]
        if not same_detector(self.detector, EP()):
            pulses.append((link, self.detector))
        if not isinstance(link.window, RootRaisedCosine):
            with contextlib.suppress(SettingError):  # OFDM, for one, takes no filter.
                pulses.append((link.replace(window=RootRaisedCosine(max_oobe_db=float(oobe_db(link)))), EP()))
        return pulses

    def _report(self, job: Job, pairs: list[tuple[Outcome, Outcome]]) -> Results:
        excess_bandwidth = band_of(self.link, self.run_limit()).excess_bandwidth
        with status("Estimating the spectra"):
            spectra = {design_label(stream.case): StreamSpectrum(stream.case.link, self.seed) for _, stream in pairs}
            rows = [
                self._row(model, stream, spectra[design_label(stream.case)], excess_bandwidth)
                for model, stream in pairs
            ]
            write_csv(job.draft / "stream.csv", rows)
            links = {design_label(model.case): model.case.link for model, _ in pairs}
            estimates = {label: spectrum.density_db() for label, spectrum in spectra.items()}
            save(spectra_plot(links, excess_bandwidth, estimates=estimates), job.draft / "spectra")
        table = [
            {
                "Window, detector": f"{row['window']}, {row['detector']}",
                "OOBE": f"{row['oobe_db']:.1f}",
                "measured": f"{row['stream_oobe_db']:.1f}",
                "BER of the model": describe_ber(model.points[0]),
                "BER of the stream": describe_ber(stream.points[0]),
                "PAPR": f"{row['papr_db']:.1f}",
                "Overhead": f"{row['overhead']:.1%}",
                "Length": row["length"],
                "Mult.": f"{row['multiplications']:.0f}",
            }
            for row, (model, stream) in zip(rows, pairs, strict=True)
        ]
        heading = (
            f"At an SNR of {self.snr_db:g} dB. OOBE and PAPR are in dB; lengths and multiplications count samples. "
            f"The OOBE is that at an excess bandwidth of {excess_bandwidth:g}."
        )
        return job.finish(" ".join([heading, *centre_notes(links.values())]), as_text(table), Results(rows))

    def _row(
        self, model: Outcome, stream: Outcome, spectrum: StreamSpectrum, excess_bandwidth: float
    ) -> dict[str, Any]:
        link = model.case.link

        def counts(columns: tuple[str, ...]) -> dict[str, Any]:
            cyclic = {name: getattr(model.points[0], name) for name in columns}
            return cyclic | {f"stream_{name}": getattr(stream.points[0], name) for name in columns}

        return {
            "window": model.case.window_name,
            "detector": model.case.detector_name,
            "snr_db": self.snr_db,
            "oobe_db": float(oobe_db(link, excess_bandwidth)),
            "stream_oobe_db": spectrum.oobe_db(excess_bandwidth),
            **counts(_FIRST_COLUMNS),
            "papr_db": papr_db(stream.case.link, self.seed),
            "overhead": stream.case.link.samples_per_frame / link.samples_per_frame - 1,
            "length": link.transmitter.shaper.duration,
            "multiplications": link.transmitter.shaper.multiplications,
            **counts(_LAST_COLUMNS),
            "excess_bandwidth": excess_bandwidth,
        }
