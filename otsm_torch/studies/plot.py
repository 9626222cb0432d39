"""``otsm plot``: finished results, drawn again or together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..io.files import check_not_inputs
from ..report.curves import (
    Y_CHOICES,
    Series,
    curves_figure,
    draw_curves,
    fit_x_axis,
    save_curves,
    telling_parts,
    y_words,
)
from ..report.rows import Results
from ..report.sources import Source, sources_of
from ..report.style import FORMATS, plain
from ..report.user_curves import UserCurves
from ..report.words import axis_words
from ..runs.folder import make_writable, new_folder
from ..support.errors import SettingError, check_choice, check_number
from .job import Job, Seeded

_SUFFIXES = *FORMATS, ".dat"


@dataclass(kw_only=True)
class Command(Seeded):
    """Draw finished results, with no simulation. ``--out`` names a .pdf, .svg, .png or .dat file, or a folder for all.

    Args:
        runs: Run folders and CSV files, also given as plain words. A file of your own has headings such as
            ``SNR (dB), BER LMMSE, BER EP``.
        labels: One for each curve, or one for each run.
        x: A column for the horizontal axis, such as ``ebn0_db``. By default the first run's own.
        y: ``ber``, ``fer``, ``throughput``, ``bmi``, ``channel_nmse_db``, or ``snr`` for the SNR needed. By default the
            first run's own.
        xlim: The two ends of the horizontal axis.
        ylim: Those of the vertical one.
        title: By default there is none.
        style: ``screen``, or ``ieee``: one column wide, in 8 pt, with embedded TrueType fonts.
    """

    runs: list[str] | None = None
    labels: list[str] | None = None
    x: str | None = None
    y: str | None = None
    xlim: list[float] | None = None
    ylim: list[float] | None = None
    title: str | None = None
    style: str = "screen"
    IDLE = ("seed",)

    def execute(self, job: Job) -> Results:
        axes, curves = self.draw(self.runs, on_note=job.tell)
        paths = save_to(job.out or new_folder(job.name), axes, curves, self.runs or [])
        labels = "\n".join(f"  {curve.label}" for curve in curves)
        files = ", ".join(map(str, paths))
        return Results(summary=f"Curves:\n{labels}\n\nFiles: {files}")

    def draw(
        self, given: Any, axes: Axes | None = None, on_note: Callable[[str], None] | None = None
    ) -> tuple[Axes, list[Series]]:
        """Draw on the axes, or on those of a new figure. ``on_note`` learns how each of the user's files was read."""
        sources = sources_of(given)
        x, y, target = self._quantities(sources)
        curves_by_source = []
        for source in sources:
            curves, note = source.curves(x, y, y_was_given=self.y is not None)
            curves_by_source.append(curves)
            if note and on_note:
                on_note(note)
        curves = self._labelled(curves_by_source)
        xlim = _checked_ends("xlim", self.xlim, logarithmic=False)
        ylim = _checked_ends("ylim", self.ylim, logarithmic=y in ("ber", "fer"))

        title = self.title or ""
        if axes is None:
            (axes,) = curves_figure(curves, x, y, title, self.style, target).axes
        else:
            draw_curves(axes, curves, y)
            fit_x_axis(axes, curves, x)
            axes.set(title=plain(title) or axes.get_title(), xlabel=axis_words(x), ylabel=y_words(y, target))
            axes.legend()
        if xlim:
            axes.set_xlim(*xlim)
        if ylim:
            axes.set_ylim(*ylim)
        return axes, curves

    def _quantities(self, sources: list[Source]) -> tuple[str, str, str | None]:
        """The figure's x and y, and the target of any SNRs needed: as set, or else as the first run has them."""
        files = [source.user_curves for source in sources if source.user_curves]
        runs = [source for source in sources if not source.user_curves]
        first = runs[0] if runs else _as_headed(files)
        own_y = "snr" if first.target is not None else first.y or "ber"
        y = check_choice("y", self.y or own_y, Y_CHOICES)
        targets = sorted({run.target for run in runs if run.target})
        if y == "snr" and len(targets) > 1:
            raise SettingError(f"these runs searched for different targets, {' and '.join(targets)}: plot them apart")
        if self.x:
            return self.x, y, first.target
        own_x = first.x if (y == "snr") == (own_y == "snr") else None
        x = own_x or ("oobe_db" if y == "snr" else "snr_db")
        return _axis_of_all(x, files), y, first.target

    def _labelled(self, curves_by_source: list[list[Series]]) -> list[Series]:
        curves = [curve for own_curves in curves_by_source for curve in own_curves]
        if not self.labels:
            return telling_parts(curves)
        names = [{"name": str(label)} for label in self.labels]
        if len(names) == len(curves):
            return [replace(curve, parts=name) for curve, name in zip(curves, names, strict=True)]
        if len(names) != len(curves_by_source):
            raise SettingError(
                f"labels needs one for each of the {len(curves)} curves, or for each of the {len(curves_by_source)} "
                f"runs, got {len(names)}: put a label with spaces in quotes"
            )
        labelled = []
        for name, own_curves in zip(names, curves_by_source, strict=True):
            for curve in telling_parts(own_curves):
                rest = {key: words for key, words in curve.parts.items() if key != "name" and len(own_curves) > 1}
                labelled.append(replace(curve, parts=name | rest))
        return labelled


def _as_headed(files: list[UserCurves]) -> Source:
    """Without a run, the first headings that name an axis choose it."""
    x_axes = [x for file in files for x in file.x_axes]
    y_axes = [y for file in files for y in file.y_axes]
    return Source(x=x_axes[0] if x_axes else None, y=y_axes[0] if y_axes else None)


def _axis_of_all(x: str, files: list[UserCurves]) -> str:
    """A run has both the SNR and Eb/N0. If the user's files have only the other one, the figure takes that."""
    other = {"snr_db": "ebn0_db", "ebn0_db": "snr_db"}.get(x)
    if other and not all(x in file.x_axes for file in files) and all(other in file.x_axes for file in files):
        return other
    return x


def save_to(out: Path, axes: Axes, curves: list[Series], inputs: Sequence[str] = ()) -> list[Path]:
    """Write the figure as that file, or in every format into that folder. Returns the files."""
    is_file = out.suffix.lower() in _SUFFIXES
    if out.suffix[1:].isalpha() and not is_file and not out.is_dir():
        raise SettingError(f"--out must name a folder, or a file that ends in {', '.join(_SUFFIXES)}, got {out}")
    make_writable(out.parent if is_file else out)
    stem, suffixes = (out.with_suffix(""), (out.suffix,)) if is_file else (out / "figure", _SUFFIXES)
    paths = [Path(f"{stem}{suffix}") for suffix in suffixes]
    check_not_inputs(paths, [Path(name).expanduser() for name in inputs])
    save_curves(cast(Figure, axes.get_figure(root=True)), curves, stem, suffixes)
    return paths


def _checked_ends(name: str, ends: Sequence[float] | None, logarithmic: bool) -> list[float] | None:
    if ends is None:
        return None
    if len(ends) != 2 or ends[0] == ends[1]:
        raise SettingError(f"{name} must be two different numbers, such as 0 20, got {list(ends)}")
    return [check_number(name, end, 1e-300 if logarithmic else -1e300) for end in ends]
