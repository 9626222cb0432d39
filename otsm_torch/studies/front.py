"""``otsm front``."""

from dataclasses import dataclass

from torch import nn

from ..coding.decoder import Decoder
from ..coding.ldpc import LDPC
from ..errors import SettingError, check_count, check_number
from ..link import Link
from ..models import LearnedWindow, LinkModule, Training
from ..report.comparison import summary, write_tradeoff, write_window
from ..report.page import Page
from ..report.plots import tradeoff_plot, windows_plot
from ..report.tables import as_text
from ..simulation.bench import Bench, Entry, rival_windows
from ..simulation.processes import world_size
from ..simulation.search import check_search
from ..simulation.trial import Trial
from .fitting import TRAINER_DEFAULTS, fit, make_trainer, quiet_lightning
from .job import Job, OnLink

_LIMITS_DB = [-30.0, -37.3, -48.2, -58.2]
_EPOCHS = 3


@dataclass(kw_only=True)
class Command(OnLink):
    """Learn windows across OOBE limits, with and without overlap, uncoded and coded, and draw the front.

    Args:
        oobe_limits_db: By default -30, and the OOBEs of Hamming, Hann and Blackman.
        steps: Training steps for each window.
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the points around the target.
    """

    detector: nn.Module
    decoder: Decoder
    oobe_limits_db: list[float] | None = None
    steps: int = 300
    target_ber: float = 1e-3
    min_errors: int = 300
    IDLE = ("link.window",)

    def execute(self, job: Job) -> None:
        if world_size() > 1:
            raise SettingError("otsm front trains in one process: start it without torchrun or srun")
        check_search(self.target_ber, self.min_errors)
        check_count("steps", self.steps)
        limits, weights = self.oobe_limits_db or _LIMITS_DB, self.load(self.detector)
        for limit in limits:
            check_number("oobe_limits_db", limit, -120, 0)
        bases = {"uncoded": self.link.replace(code=None), "coded": self.link.replace(code=self.link.code or LDPC())}
        learned = {coding: _learned_windows(base, limits) for coding, base in bases.items()}
        Trial(bases["coded"], self.detector, self.decoder).rehearse()
        job.open(weights, extendable=("min_errors",))

        entries: dict[str, list[Entry]] = {}
        for coding, base in bases.items():
            for label, link in learned[coding].items():
                self._train(job, f"{coding}: {label}", link)
            with job.counting(weights) as ledger:
                bench = Bench(ledger, self.decoder, self.target_ber, self.min_errors, self.seed)
                links = rival_windows(base, limits) | learned[coding]
                entries[coding] = bench.measure(links, {type(self.detector).__name__: self.detector})
        self._write(job, entries, learned)

    def _train(self, job: Job, title: str, link: Link) -> None:
        print(f"Learning {title}", flush=True)
        window = link.window
        folder = (
            job.folder
            / "windows"
            / f"{'coded' if link.code else 'uncoded'}_{window.max_oobe_db:g}dB_overlap{window.overlap}"
        )
        length = {"max_epochs": _EPOCHS, "limit_train_batches": -(-self.steps // _EPOCHS), "limit_val_batches": 2}
        module = LinkModule(link, self.detector, Training("window"), self.target_ber, self.seed, self.decoder)
        with quiet_lightning():
            fit(make_trainer(folder, TRAINER_DEFAULTS | length | {"enable_progress_bar": False}), module)
        write_window(folder, link)

    def _write(self, job: Job, entries: dict[str, list[Entry]], learned: dict[str, dict[str, Link]]) -> None:
        coded = [coding == "coded" for coding, some in entries.items() for _ in some]
        write_tradeoff(job.folder, [each for some in entries.values() for each in some], coded=coded)
        detector = type(self.detector).__name__
        uncoded, with_code = (summary(some) for some in entries.values())
        table = [
            {"Window": a["Window"], "OOBE, dB": a["OOBE, dB"], "Uncoded": a[detector], "LDPC-coded": b[detector]}
            for a, b in zip(uncoded, with_code, strict=True)
        ]
        lead = f"The SNR in dB that {detector} needs for BER {self.target_ber:g}, with 95% intervals."
        page = Page(
            job.folder,
            job.folder.resolve().name,
            f"{lead} Each window is learned for its own limit, coded and uncoded apart.",
        )
        page.figures(
            {
                f"tradeoff_{coding}": tradeoff_plot(some, self.target_ber, f"The front, {coding}", fronts=True)
                for coding, some in entries.items()
            }
        )
        page.table(table)
        page.section("The learned windows")
        page.figures(
            {f"windows_{coding}": windows_plot(links, f"Learned {coding}") for coding, links in learned.items()}
        )
        page.finish(job.settings_text())
        job.finish(lead, as_text(table))


def _learned_windows(link: Link, limits_db: list[float]) -> dict[str, Link]:
    overlaps = {"": 0}
    if not (link.transmitter.slot.zero_padding or link.receiver.receive_window):
        overlaps[f", overlap {link.delay_bins}"] = link.delay_bins
    return {
        f"LearnedWindow ({limit:g} dB{suffix})": link.replace(window=LearnedWindow(limit, overlap))
        for suffix, overlap in overlaps.items()
        for limit in limits_db
    }
