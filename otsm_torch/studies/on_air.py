"""What ``otsm send`` and ``otsm receive`` share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tqdm import tqdm

from ..modem.modem import DEFAULT_RUN, Modem
from ..report.words import detector_label, window_label
from ..runs.trained import Weights
from ..simulation.status import LOG_DELAY_SECONDS, LOG_PAUSE_SECONDS, TERMINAL_DELAY_SECONDS, TERMINAL_PAUSE_SECONDS
from .job import Job, WithReceiver


@dataclass(kw_only=True)
class OnAir(WithReceiver):
    """A command that uses a modem.

    Args:
        run: The link and its weights: a folder, or a shipped run. Both ends need the same, and it needs pilots.
        format: ``sigmf``, ``cf32``, ``ci16``, ``ci8``, ``cu8`` or ``wav``. By default the file's suffix names it.
        spacing_hz: The symbol rate is ``link.delay_bins`` times this. By default that of the link's channel, or 15 kHz.
    """

    run: str | None = DEFAULT_RUN
    format: str | None = None
    spacing_hz: float | None = None

    @classmethod
    def defaults(cls) -> dict[str, str]:
        return {"detector": "JointEP"}

    def modem(self, job: Job, max_offset_hz: float | None = None) -> tuple[Modem, Weights]:
        """The modem, announced in one line, and the weights that it has."""
        weights = self.load(job, self.detector, announces=False)
        modem = Modem(self.link, self.detector, self.decoder, self.spacing_hz, max_offset_hz)
        link = modem.link
        job.tell(
            f"Modem: {link.delay_bins} by {link.sequency_bins} symbols a frame, {window_label(link)}, {link.code}, "
            f"{detector_label(self.detector)}. It sends {modem.bytes_per_frame} bytes a frame at "
            f"{modem.symbol_rate_hz / 1e3:g} kBd, in a band of {modem.bandwidth_hz / 1e3:.0f} kHz.\n"
        )
        return modem, weights


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the share of the work that is done. A log gets the bar only now and then."""
    is_terminal = sys.stderr.isatty()
    with tqdm(
        desc=title,
        total=1.0,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left",
        leave=False,
        miniters=0,
        delay=TERMINAL_DELAY_SECONDS if is_terminal else LOG_DELAY_SECONDS,
        mininterval=TERMINAL_PAUSE_SECONDS if is_terminal else LOG_PAUSE_SECONDS,
    ) as bar:

        def advance(share: float) -> None:
            bar.update(max(0, min(share, 0.9999) - bar.n))

        yield advance
