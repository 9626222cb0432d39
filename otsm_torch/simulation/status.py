"""Saying what a long wait is for: on one line of a terminal, or now and then in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tqdm import tqdm

from .workers import rank

TERMINAL_DELAY_SECONDS = 1.0
TERMINAL_PAUSE_SECONDS = 0.2
LOG_DELAY_SECONDS = 10.0
LOG_PAUSE_SECONDS = 30.0


@dataclass
class Status:
    """One piece of work. Set ``detail`` as it goes on."""

    title: str
    detail: str = ""


class _Pending(threading.local):
    """The pieces of work that this thread is in, the outermost first."""

    def __init__(self) -> None:
        self.statuses: list[Status] = []


_pending = _Pending()


@contextmanager
def status(title: str) -> Iterator[Status]:
    """Show the title on stderr if the block takes long. A block inside another adds its words to the same line."""
    statuses = _pending.statuses
    finished = threading.Event()
    display = None
    if not statuses and rank() == 0:
        show = _show_on_terminal if sys.stderr.isatty() else _show_in_log
        display = threading.Thread(target=show, args=(statuses, finished), daemon=True)
    statuses.append(Status(title))
    try:
        if display is not None:
            display.start()
        yield statuses[-1]
    finally:
        finished.set()
        if display is not None and display.is_alive():
            display.join()
        statuses.pop()


def _words(statuses: list[Status], started: float) -> str:
    parts = [part for piece in tuple(statuses) for part in (piece.title, piece.detail) if part]
    return f"[{tqdm.format_interval(time.monotonic() - started)}] {': '.join(parts)}"


def _show_on_terminal(statuses: list[Status], finished: threading.Event) -> None:
    started = time.monotonic()
    if finished.wait(TERMINAL_DELAY_SECONDS):
        return
    with tqdm(desc=_words(statuses, started), bar_format="{desc}", leave=False, dynamic_ncols=True) as line:
        while not finished.wait(TERMINAL_PAUSE_SECONDS):
            line.set_description_str(_words(statuses, started))


def _show_in_log(statuses: list[Status], finished: threading.Event) -> None:
    started = time.monotonic()
    pause = LOG_DELAY_SECONDS
    while not finished.wait(pause):
        print(_words(statuses, started), file=sys.stderr, flush=True)
        pause = LOG_PAUSE_SECONDS
