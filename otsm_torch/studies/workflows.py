"""Whole pieces of work as functions. Each runs the same study as the command of its name.

They import their studies when called, because Lightning and Matplotlib take seconds to load.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch import nn

from ..channel.noise import check_snrs
from ..coding.decoder import Decoder
from ..detection.lmmse import LMMSE
from ..link.link import Link
from ..models import Training
from ..report.rows import Results
from ..runs.config import Config
from ..runs.folder import check_faithful
from ..runs.trained import StoredRun
from ..runs.values import parse_variations
from ..simulation import monte_carlo, search
from ..support.errors import SettingError, check_kind
from .job import Job, OnLink

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def train(
    link: Link,
    detector: nn.Module,
    training: Training | None = None,
    *,
    out: str | Path | None = None,
    compare: bool = False,
    target_ber: float = 1e-3,
    min_errors: int = search.MIN_ERRORS,
    decoder: Decoder | None = None,
    seed: int = 0,
    **trainer: Any,
) -> Results:
    """Train whatever can learn in the link and the detector, in place.

    Args:
        link: Its window, its constellation or any other part may learn.
        detector: It may learn.
        training: What learns, and how.
        out: A run folder for the weights, the checkpoints and TensorBoard. The same call goes on from there.
            Without one, nothing is written.
        compare: Then measure the result beside the classical rivals, as `compare` does.
        target_ber: Sets the SNR to train at, unless ``training.snr_db`` does.
        min_errors: Frames in error for each point of that comparison.
        decoder: The turbo receiver's settings.
        seed: Fixes every draw.
        **trainer: Any arguments of Lightning's ``Trainer``, such as ``max_epochs``.

    Returns:
        The comparison's rows if there is one; else the SNR needed after each epoch.
    """
    from .fitting import TRAINER_DEFAULTS
    from .train import Command

    study = Command(
        **_parts(link, detector, decoder),
        training=training or Training(),
        trainer=TRAINER_DEFAULTS | trainer,  # type: ignore[arg-type]
        compare=compare,
        target_ber=target_ber,
        min_errors=min_errors,
        seed=seed,
    )
    return _run("train", study, out)


def compare(
    link: Link | str | Path | Sequence[str | Path],
    detector: nn.Module | None = None,
    *,
    out: str | Path | None = None,
    target_ber: float = 1e-3,
    min_errors: int = search.MIN_ERRORS,
    decoder: Decoder | None = None,
    seed: int = 0,
    target_fer: float | None = None,
    rivals: Mapping[str, Mapping[str, Any]] | None = None,
    **limit: Any,
) -> Results:
    """The SNR that a link needs for the target BER, beside classical rivals that are tuned under its limit.

    Args:
        link: A link, or one or more runs by their folders or names.
        detector: Yours; by default the run's, or `LMMSE`.
        out: A folder for the tables, the figures and ``report.html``. Without one, nothing is written.
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the two points around the target.
        decoder: The turbo receiver's settings.
        seed: Fixes every draw.
        target_fer: Compare at this frame error ratio, in place of the BER.
        rivals: Named designs, in place of the usual rivals. Each gives its settings by dotted key, as objects or as
            text, and a list holds values for the tuner to choose among.
        **limit: The limit at the antenna: ``max_oobe_db``, ``min_aclr_db``, or ``mask`` with any ``bandwidth_hz``.
            By default it is the window's own, or else the OOBE that the link has. ``excess_bandwidth`` moves its band.

    Returns:
        The rows of ``tradeoff.csv``. Their ``points`` are those of ``ber.csv``. With an amplifier or with ``rivals``,
        the cheapest comes first.
    """
    from .compare import Command

    runs = None
    if not isinstance(link, Link):
        runs = [str(link)] if isinstance(link, str | Path) else [str(run) for run in link]
        first = StoredRun(runs[0] if runs else "").build()
        link = first.link
        detector = first.detector if detector is None else detector
        decoder = decoder or first.decoder
    study = Command(
        **_parts(link, LMMSE() if detector is None else detector, decoder),
        runs=runs,
        target_ber=target_ber,
        min_errors=min_errors,
        seed=seed,
        target_fer=target_fer,
        rivals=None if rivals is None else _plain_dicts(rivals),
        **limit,
    )
    return _run("compare", study, out)


def sweep(
    link: Link | None = None,
    detector: nn.Module | None = None,
    snr_db: float | Sequence[float] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    x: str | None = None,
    ebn0_db: float | Sequence[float] | None = None,
    target_ber: float | None = None,
    target_fer: float | None = None,
    min_errors: int = monte_carlo.MIN_ERRORS,
    max_frames: int = monte_carlo.MAX_FRAMES,
    train_steps: int = 0,
    training: Training | None = None,
    decoder: Decoder | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    max_oobe_db: float | None = None,
    seeds: int = 1,
    timed: bool = False,
) -> Results:
    """Measure every combination of some settings, on the same draws.

    Example:
        >>> rows = sweep(snr_db=10, vary={"link.window": ["Hann", "Kaiser(2)"], "detector": ["LMMSE", "EP"]})
        >>> len(rows), rows[-1]["window_label"], rows[-1]["detector"]
        (4, 'Kaiser, β = 2', 'EP')

    Args:
        link: What each case starts from; by default ``Link()``.
        detector: Likewise; by default `LMMSE`.
        snr_db: The points. By default 0 to 20 dB in steps of 4.
        vary: The values of each setting, by its dotted key. A value is an object, or text as a flag would give it.
        cases: Named cases, each with its own settings by dotted key. They combine with ``vary``.
        x: The varied setting that `plot` puts on the horizontal axis.
        ebn0_db: The points as Eb/N0.
        target_ber: In place of points: search for the SNR that reaches this BER.
        target_fer: Or this frame error ratio.
        min_errors: A point stops after the batch that brings this many frames in error.
        max_frames: Or at this many frames.
        train_steps: Train a copy of whatever can learn in each case for this many steps first.
        training: How.
        decoder: The turbo receiver's settings.
        seed: Fixes every draw.
        out: A folder for the table and the figure. The same call goes on from there. Without one, nothing is written.
        max_oobe_db: With a target: the OOBE at which each case's occupied bandwidth is taken.
        seeds: With ``train_steps``: train each case from so many fresh starts. Each has rows of its own, and `plot`
            draws their mean and their spread.
        timed: Also time each receiver, and write ``cost.csv`` into ``out``.

    Returns:
        The rows of ``ber.csv`` or, with a target, of ``tradeoff.csv``.
    """
    from .sweep import Command

    variations = {key: values if isinstance(values, str) else list(values) for key, values in (vary or {}).items()}
    snrs_db = None if snr_db is None else check_snrs(snr_db)
    ebn0s_db = None if ebn0_db is None else check_snrs(ebn0_db, "ebn0_db")
    study = Command(
        link=Link() if link is None else link,
        detector=detector,
        decoder=decoder or Decoder(),
        vary=parse_variations(variations),
        cases=_plain_dicts(cases or {}),
        x=x,
        snr_db=snrs_db,
        ebn0_db=ebn0s_db,
        target_ber=target_ber,
        target_fer=target_fer,
        min_errors=min_errors,
        max_frames=max_frames,
        train_steps=train_steps,
        training=training or Training(),
        seed=seed,
        max_oobe_db=max_oobe_db,
        seeds=seeds,
        timed=timed,
    )
    check_kind("link", study.link, Link, "Link()")
    return _run("sweep", study, out)


def plot(
    curves: Any,
    ax: "Axes | None" = None,
    *,
    labels: Sequence[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    title: str | None = None,
    style: str = "screen",
    out: str | Path | None = None,
) -> "Axes":
    """Draw results, and return the Matplotlib axes. In a notebook, ``plot(...).figure`` shows them.

    Args:
        curves: What `simulate`, `sweep` or `compare` returned, a run folder or a CSV file; or a list of those; or a
            dict of them by label.
        ax: Axes of your own to draw on. By default those of a new figure.
        labels: One for each curve, or one for each thing in ``curves``.
        x: A column for the horizontal axis, such as ``ebn0_db`` or a varied setting.
        y: ``ber``, ``fer``, ``throughput``, ``bmi``, or ``snr`` for the SNR needed.
        xlim: The two ends of the horizontal axis.
        ylim: Those of the vertical one.
        title: By default there is none.
        style: For a new figure: ``screen``, or ``ieee`` for one column of a paper.
        out: A ``.pdf``, ``.svg``, ``.png`` or ``.dat`` file to write, or a folder for all four.
    """
    from .plot import Command, save_to

    if ax is not None and style != "screen":
        raise SettingError("style sets up a new figure: leave out ax, or style")
    if isinstance(labels, str):
        labels = [labels]
    study = Command(
        labels=_as_list(labels), x=x, y=y, title=title, style=style, xlim=_as_list(xlim), ylim=_as_list(ylim)
    )
    axes, drawn = study.draw(curves, ax)
    if out is not None:
        save_to(Path(out).expanduser(), axes, drawn)
    return axes


def _as_list(values: Sequence[Any] | None) -> list[Any] | None:
    return None if values is None else list(values)


def _plain_dicts(named: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """As a config holds them. Anything else is left for the study to refuse."""
    return {name: dict(settings) if isinstance(settings, Mapping) else settings for name, settings in named.items()}


def _parts(link: Link, detector: nn.Module, decoder: Decoder | None) -> dict[str, Any]:
    check_kind("link", link, Link, "Link()")
    check_kind("detector", detector, nn.Module, "EP()")
    return {"link": link, "detector": detector, "decoder": decoder or Decoder()}


def _run(name: str, study: OnLink, out: str | Path | None) -> Results:
    if out is None:
        return Job(name, None, None).run(study)
    config = Config.of(study)
    if (detector := vars(study)["detector"]) is not None:
        check_faithful(config, study.link, detector)
    return Job(name, config, Path(out).expanduser()).run(study)
