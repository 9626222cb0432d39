"""The ``otsm`` command. It parses its words, runs the study of that name, and prints."""

import codecs
import io
import os
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..support.errors import IncompleteError, SettingError, SettingWarning, nearest

COMMANDS = {
    "train": "learn a window and a detector, and compare them with the classical ones",
    "compare": "set runs beside the classical windows and detectors",
    "simulate": "measure a BER curve",
    "sweep": "measure every combination of some settings, and draw the figure",
    "plot": "draw finished results again, or together",
    "spectrum": "work out a window's OOBE, ACLR, PAPR and power density",
    "bound": "work out the union bound on the BER or, with a code, the outage",
    "frames": "export frames for NumPy or MATLAB",
    "send": "turn a file into a signal for a radio",
    "receive": "find that file in a radio's recording, and measure the channel",
    "front": "learn windows across OOBE limits, and draw the trade-off front",
    "stream": "check windows on a real oversampled stream, beside a root-raised-cosine filter",
    "waveforms": "plot BER against spectral efficiency for OTSM, OTFS and OFDM",
    "paper": "reproduce the paper's Figures 2 to 4 and check its claims",
}
_USAGE = """usage: otsm COMMAND [--config FILE] [--run DIR] [--out DIR] [--seed N] [--SETTING VALUE ...]

{}

`otsm COMMAND --help` lists a command's settings."""
_SIGNS = {"±": "+/-", "×": "x", "≤": "<=", "≥": ">="}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 2 for bad input, 3 for a message with gaps, 130 after Ctrl-C."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="otsm-spell")
    if not words or words[0] in ("-h", "--help"):
        print(_USAGE.format("\n".join(f"  {name:10} {summary}" for name, summary in COMMANDS.items())))
        return 0
    if "--version" in words or words[0] in ("-V", "version"):
        print(f"otsm-torch {__version__}")
        return 0
    # OpenMP's idle threads spin for milliseconds by default, on the cores that our kernels' threads need.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    os.environ.setdefault("KMP_BLOCKTIME", "0")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # A scheduler's stop saves as Ctrl-C does.
    try:
        if (name := words[0].lower()) not in COMMANDS:
            raise SettingError(f"there is no command {words[0]}: try {nearest(name, COMMANDS)}")
        with warnings.catch_warnings():
            warnings.showwarning = _WarningPrinter()
            from .start import start

            start(name, words[1:])
    except SettingError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except IncompleteError as error:
        print(error, file=sys.stderr)
        return 3
    except OSError as error:
        if error.errno is None:  # One of ours, with its own cure.
            print(f"error: {error}", file=sys.stderr)
            return 1
        print(f"error: {error}: check the path, its permissions and the free space", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. The same command with --out set to its folder goes on from here.", file=sys.stderr)
        return 130
    return 0


def _spell(error: UnicodeError) -> tuple[str, int]:
    """For a console that lacks a character: Greek letters by name, and the rest as near as ASCII comes."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if letter in _SIGNS:
        spelling = _SIGNS[letter]
    elif name.startswith("GREEK"):
        spelling = name.split()[-1].lower()
    else:
        spelling = unicodedata.normalize("NFKD", letter)[0]
    return spelling if spelling.isascii() else "?", error.start + 1


codecs.register_error("otsm-spell", _spell)


class _WarningPrinter:
    """Prints each of our own warnings once, as one line."""

    def __init__(self) -> None:
        self._usual = warnings.showwarning
        self._printed: set[str] = set()

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not SettingWarning:
            self._usual(message, category, *place, **more)
        elif str(message) not in self._printed:
            self._printed.add(str(message))
            print(f"warning: {message}", file=sys.stderr)
