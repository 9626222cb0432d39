"""Finding the curves in whatever a user hands to `plot`: folders, files, tables and lists of points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..io.arrays import holds_arrays
from ..io.files import check_file
from ..io.tables import Rows, read_csv
from ..runs.trained import read_manifest
from ..runs.values import guess, read_yaml
from ..simulation.counts import Point
from ..simulation.search import Crossing, Target
from ..support.errors import SettingError, warn
from .curves import Series, series_of
from .rows import Results
from .user_curves import UserCurves
from .words import window_words

_COMMANDS_WITH_CURVES = "simulate", "sweep", "compare", "train", "bound", "front", "waveforms"


@dataclass(frozen=True)
class Source:
    """One thing to draw.

    Attributes:
        name: Its name in a legend, where nothing else tells it apart.
        named: Whether the user gave that name, or gave it to a file, so that it always shows.
        points: Rows as in ``ber.csv``.
        needed: Rows as in ``tradeoff.csv``.
        user_curves: In place of both, a file of the user's own.
        x: The axis that its own figure has.
        target: What the SNRs in ``needed`` are for, if they are its main result.
        y: What its own figure draws, if it is a sweep's.
    """

    name: str = ""
    named: bool = False
    points: Rows = ()
    needed: Rows = ()
    user_curves: UserCurves | None = None
    x: str | None = None
    target: str | None = None
    y: str | None = None

    def curves(self, x: str, y: str, y_was_given: bool = False) -> tuple[list[Series], str]:
        """Its curves and, for a user's file, one line on how that was read."""
        rows = self.needed if y == "snr" else self.points
        if self.user_curves is not None:
            curves, note = self.user_curves.curves(x, y, y_was_given)
        elif rows:
            curves, note = series_of(rows, x, y, self.name), ""
        else:
            wanted = "SNR needed" if y == "snr" else y
            raise SettingError(f"y: {self.name or 'this table'} holds no {wanted}: choose another y")
        if self.named:
            curves = [replace(curve, parts={"name": self.name} | curve.parts) for curve in curves]
        return curves, note


def sources_of(given: Any) -> list[Source]:
    """The sources in a path, in results, or in a list or a dict of those."""
    if isinstance(given, str | Path):
        return [_from_path(Path(given).expanduser())]
    if isinstance(given, Results) and given.target:
        return [Source(points=given.points, needed=given, x=given.x, target=given.target)]
    if isinstance(given, Crossing):
        return sources_of(given.points)
    if hasattr(given, "to_dict") and hasattr(given, "columns"):  # A pandas DataFrame.
        return sources_of(given.astype(object).where(given.notna(), None).to_dict("records"))
    if isinstance(given, Mapping):
        return [
            replace(source, name=str(name), named=True) for name, part in given.items() for source in sources_of(part)
        ]
    if not isinstance(given, Sequence) or not given:
        raise SettingError("there is nothing to plot: give run folders, CSV files, or what simulate or sweep returned")
    if all(isinstance(row, Point | Mapping) for row in given):
        rows = [vars(row) if isinstance(row, Point) else row for row in given]
        source = _from_rows(rows, x=getattr(given, "x", None))
        return [replace(source, y=getattr(given, "y", None))]
    return _from_list(given)


def _from_list(parts: Sequence[Any]) -> list[Source]:
    """Each source gets a name of its own."""
    sources = [source for part in parts for source in sources_of(part)]
    names_repeat = len({source.name for source in sources}) < len(sources)
    if names_repeat and all(isinstance(part, str | Path) for part in parts):
        return [replace(source, name=str(path)) for source, path in zip(sources, parts, strict=True)]
    return [replace(source, name=source.name or f"Curve {number}") for number, source in enumerate(sources, 1)]


def _from_rows(rows: Rows, name: str = "", x: str | None = None) -> Source:
    if "snr_low_db" in rows[0]:
        return Source(name, needed=rows, x=x or "oobe_db", target="")
    return Source(name, points=rows, x=x)


def _from_path(path: Path) -> Source:
    if path.is_dir():
        return _from_folder(path)
    rows = [] if holds_arrays(check_file(path, "plot", 256)) else read_csv(path, "plot")
    columns = set(rows[0]) if rows else set()
    if "outage_high" in columns:
        return Source(path.resolve().parent.name, points=as_outage(rows), y="fer")
    is_bound = {"snr_db", "ber"} <= columns and (path.stem == "bound" or "ber_exact_pep" in columns)
    if not (is_bound or {"ber_high", "frames"} <= columns or "snr_low_db" in columns):
        return Source(path.stem, named=True, user_curves=UserCurves(path))
    name = path.resolve().parent.name if path.stem in ("ber", "tradeoff", "bound") else path.stem
    return _from_rows(_as_bounds(rows) if is_bound else rows, name)


def _as_bounds(rows: Rows) -> Rows:
    """The rows of ``bound.csv``, each of which says that it is no measurement."""
    return [{"kind": "bound", **row} for row in rows]


def as_outage(rows: Rows) -> Rows:
    """The rows of ``outage.csv`` as frame error ratios, each of which says that it is a limit."""
    return [{"kind": "outage"} | {name.replace("outage", "fer"): cell for name, cell in row.items()} for row in rows]


def _from_folder(folder: Path) -> Source:
    if (folder / "outage.csv").is_file():
        return _from_path(folder / "outage.csv")

    def table(name: str) -> Rows:
        return read_csv(folder / name, "plot") if (folder / name).is_file() else []

    manifest = read_manifest(folder) if (folder / "run.json").is_file() else {}
    command = manifest.get("command", "")
    points = table("ber.csv") or _as_bounds(table("bound.csv"))
    needed = table("tradeoff.csv")
    if not points and not needed:
        if command in _COMMANDS_WITH_CURVES:
            raise SettingError(
                f"plot: {folder} is an unfinished otsm {command}, with no table of results yet: give that command "
                f"again with --out {folder}, and it goes on"
            )
        raise SettingError(
            f"plot: {folder} holds no ber.csv: give a folder that simulate, sweep, compare or train wrote"
        )

    settings = read_yaml(folder / "config.yaml") if (folder / "config.yaml").is_file() else {}
    if manifest and manifest["format_version"] < 3 and guess(settings.get("link", {}).get("code")):
        warn(
            f"{folder} counted each codeword as an independent trial, so its intervals are too narrow if codewords "
            "share a frame: give its command again, with the same --out"
        )
    if command in ("simulate", "bound") and points and "window_label" not in points[0] and "link" in settings:
        points = _with_window(points, settings["link"]["window"])
    source = Source(folder.resolve().name, points=points, needed=needed, x=_own_x(command, settings))
    if command == "sweep":
        return replace(source, target=_target(settings), y=guess(settings.get("y")))
    return source


def _with_window(rows: Rows, window: Mapping[str, Any]) -> Rows:
    """Rows without labels, as those of format 1, get their window's from the settings."""
    arguments = {key: guess(value) for key, value in window.get("init_args", {}).items()}
    label = window_words(window["class_path"].rpartition(".")[2], arguments)
    return [{"window": window["class_path"], "window_label": label, **row} for row in rows]


def _target(settings: Mapping[str, Any]) -> str | None:
    for kind in ("fer", "ber"):
        if value := guess(settings.get(f"target_{kind}")):
            return str(Target(value, kind))
    return None


def _own_x(command: str, settings: Mapping[str, Any]) -> str | None:
    """The horizontal axis of the command's own figure, if that is not the SNR."""
    if command == "waveforms":
        return "spectral_efficiency"
    if x := guess(settings.get("x")):
        return str(x)
    if guess(settings.get("ebn0_db")):
        return "ebn0_db"
    if command == "sweep" and _target(settings):
        return "case" if guess(settings.get("cases")) else next(iter(settings.get("vary") or {}), None)
    return None
