"""``otsm sweep``: one question, from its settings to its figure."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import nn

from ..coding.decoder import Decoder
from ..io.tables import Rows, as_text, write_csv
from ..models import Training
from ..report.costs import describe_costs, write_costs
from ..report.curves import Y_CHOICES, Series, curves_figure, save_curves, series_of, telling_parts
from ..report.opening import opening_lines
from ..report.plots import MOST_NAMED_CURVES, bandwidth_figure
from ..report.rows import (
    Results,
    describe_cost,
    describe_points,
    describe_snr,
    describe_snr_kind,
    results_of,
    write_results,
)
from ..report.style import styled
from ..report.words import cell_words, listed, receiver_label
from ..runs.trained import StoredRun
from ..simulation.case import SEED_COLUMN, Case, Outcome
from ..simulation.cost import Cost
from ..simulation.monte_carlo import MAX_FRAMES, MIN_ERRORS
from ..simulation.search import Target
from ..simulation.status import status
from ..simulation.trained_for import parts_of, warn_if_untrained
from ..simulation.workers import world_size
from ..support.errors import SettingError, check_choice, check_count, check_flag, check_number, nearest, warn
from ..support.idle import warn_if_changed
from ..theory.limits import Limit, band_of, own_limit
from ..theory.spectrum import has_spectrum
from .cases import Combination, combinations
from .job import Job, OnLink
from .seeds import describe_spread, fresh_starts, spread_rows
from .study import AtPoints, AtTarget, studying

_EXTENDABLE = (
    *("vary", "cases", "x", "y", "title", "style", "max_oobe_db", "timed", "join", "seeds"),
    *("snr_db", "ebn0_db", "min_errors", "max_frames", "target_"),
)
_BANDWIDTH_AXES = "occupied_bandwidth", "bandwidth_efficiency"
_MOST_CURVES = 40
_MOST_SEEDS = 100


@dataclass(kw_only=True)
class Command(OnLink):
    """Measure every combination of some settings, on the same draws, and draw the figure.

    Args:
        vary: A setting and its values, such as ``detector=LMMSE,EP``. Give it once for each setting.
        cases: In a config file: named cases, each with its own settings. They combine with ``vary``. Cases with
            the same ``curve``, a name, are joined by a line.
        x: A varied setting to put on the horizontal axis, in place of the SNR, or ``spectral_efficiency``. With a
            target, it may be ``oobe_db``, ``occupied_bandwidth`` or ``bandwidth_efficiency``.
        y: What to draw: ``ber``, ``fer``, ``throughput``, ``bmi`` or ``channel_nmse_db``. With a target, it is the SNR
            needed.
        snr_db: The points, as 1/N0: ``10``, ``[0,5,10]`` or ``0:5:30``. By default ``0:4:20``.
        ebn0_db: Or as Eb/N0.
        target_ber: In place of points: search for the SNR that reaches this BER.
        target_fer: Or this frame error ratio.
        min_errors: A point stops after the batch that brings this many frames in error.
        max_frames: Or at this many frames. On a coded link a frame is a codeword.
        train_steps: Train whatever can learn in each case for this many steps first, as ``training`` says.
        title: The figure's.
        style: ``screen``, or ``ieee`` for one column of a paper.
        timed: Also write ``cost.csv``: each receiver's weights, operations, solves, and time on one thread of the CPU.
            Each point gets its ``seconds_per_frame``.
        max_oobe_db: With a target: the OOBE at which each case's occupied bandwidth is taken. By default it is the
            case's own limit, or the run's, or else the OOBE that the case has.
        seeds: With ``train_steps``: train each case from so many fresh starts. The figure and ``seeds.csv`` give their
            mean and their spread. All are measured on the same draws.
    """

    detector: nn.Module | None = None
    decoder: Decoder
    vary: dict[str, list[Any]] | None = None
    cases: dict[str, dict[str, Any]] | None = None
    x: str | None = None
    y: str = "ber"
    snr_db: list[float] | None = None
    ebn0_db: list[float] | None = None
    target_ber: float | None = None
    target_fer: float | None = None
    min_errors: int = MIN_ERRORS
    max_frames: int = MAX_FRAMES
    train_steps: int = 0
    training: Training
    title: str | None = None
    style: str = "screen"
    timed: bool = False
    max_oobe_db: float | None = None
    seeds: int = 1

    def execute(self, job: Job) -> Results:
        return self.report(job, list(combinations(self.vary or {}, self.cases or {})))

    def report(self, job: Job, grid: list[Combination]) -> Results:
        """Measure those cases, and write their table and their figure."""
        self.x = self._horizontal_axis(list(grid[0].cells))
        outcomes = self.measure(job, grid, on_stop=partial(self._write_rows, job))
        if self.timed:
            with status("Timing"):
                outcomes = [outcome.timed() for outcome in outcomes]
        results = self._write_rows(job, outcomes)
        tables = [self._table(outcomes, results)]
        spread = spread_rows(*self._curves(results)) if self.seeds > 1 else []
        if spread:
            tables.append(describe_spread(spread))
        if job.writes:
            self._draw(job, results)
            if spread:
                write_csv(job.draft / "seeds.csv", spread)
        if self.timed:
            costs = _mean_costs(outcomes)
            tables.append(describe_costs(costs))
            if job.writes:
                write_costs(job.draft, costs)
        heading = f"SNR in dB for {results.target}, with 95% intervals" if results.target else self.title or ""
        return job.finish(heading, "\n\n".join(map(as_text, tables)), results)

    def measure(
        self,
        job: Job,
        grid: list[Combination],
        on_stop: Callable[[list[Outcome]], object] | None = None,
        opening: str = "",
    ) -> list[Outcome]:
        """Check every case, print the opening lines, open the folder, and count."""
        goal = self._goal()
        self._check()
        weights = self.load(job, self.detector, will_train=True, announces=False)
        with status("Checking the cases"):
            cases = [self._case(combination, goal) for combination in grid]
        if self.y == "channel_nmse_db" and all(case.link.transmitter.pilots is None for case in cases):
            raise SettingError("y: channel_nmse_db is the error of a channel estimate: give link.pilots")
        self._check_one_oobe(cases, grid)
        keys = listed(list(dict.fromkeys(key for combination in grid for key in combination.changes)))
        varied = f"that is the first of {len(cases)}, which differ in {keys}" if keys and len(cases) > 1 else ""
        job.tell(opening or opening_lines(cases[0].link, cases[0].detector, varied))
        if self.seeds > 1:
            cases, grid = self._from_each_seed(cases, grid)
        job.open(weights, _EXTENDABLE)

        with studying(job, weights, on_stop) as study:
            outcomes = study.measure(cases, goal, prepare=lambda index: self._ready(job, cases[index], grid[index]))
        for combination, outcome in zip(grid, outcomes, strict=True):
            if outcome.floor:
                warn(f"in {'the case ' if combination.changes else ''}{combination.title}, {outcome.floor}")
        return outcomes

    def _from_each_seed(self, cases: list[Case], grid: list[Combination]) -> tuple[list[Case], list[Combination]]:
        """A case that can learn takes a place for each seed."""
        starts = [fresh_starts(case, self.training, self.seeds) for case in cases]
        if all(len(own_starts) == 1 for own_starts in starts):
            raise SettingError("seeds repeats a training, and no case can learn: use a network, or one seed")
        repeated = [combination for combination, own_starts in zip(grid, starts, strict=True) for _ in own_starts]
        return [start for own_starts in starts for start in own_starts], repeated

    def _ready(self, job: Job, case: Case, combination: Combination) -> Case:
        case = self._trained(job, case, combination)
        former_name = combination.former_name or f"{combination.title} [{combination.digest(case)}]"
        band = self._band(case, combination) if self._target and has_spectrum(case.link) else None
        return replace(case, former_name=former_name, shared_band=band)

    def _write_rows(self, job: Job, outcomes: list[Outcome]) -> Results:
        results = results_of(outcomes, self._target)
        results.x = self.x
        results.y = self.y
        if job.writes:
            write_results(job.draft, results)
        return results

    @property
    def _target(self) -> Target | None:
        if self.target_fer is not None:
            return Target(self.target_fer, "fer")
        return None if self.target_ber is None else Target(self.target_ber)

    def _goal(self) -> AtPoints | AtTarget:
        self.y = check_choice("y", self.y, Y_CHOICES[:-1])
        if self._target is None:
            warn_if_changed(Command, "", "without a target", max_oobe_db=self.max_oobe_db)
            kind = "fer" if self.y == "fer" else "ber"
            return AtPoints(self.snr_db, self.ebn0_db, self.min_errors, self.max_frames, kind=kind)
        if [self.target_ber, self.target_fer, self.snr_db, self.ebn0_db].count(None) < 3:
            raise SettingError("give one of snr_db, ebn0_db, target_ber and target_fer, and not two")
        warn_if_changed(Command, "", "beside a target, which sets it", max_frames=self.max_frames, y=self.y)
        return AtTarget(self._target, self.min_errors, climb_suffix=", on the way")

    def _horizontal_axis(self, keys: list[str]) -> str | None:
        """The column that the figure has on it; None for the SNR."""
        measured = ["oobe_db", *_BANDWIDTH_AXES] if self._target else ["snr_db", "ebn0_db", "spectral_efficiency"]
        axes = {name.lower(): name for name in keys + measured}
        if self.x is not None:
            if self.x.lower() not in axes:
                hint = nearest(self.x, axes.values())
                raise SettingError(f"x must be a setting that is varied, got {self.x}: try {hint}")
            return axes[self.x.lower()]
        if self._target:
            return next(iter(axes.values()))
        return "ebn0_db" if self.ebn0_db else None

    def _check(self) -> None:
        with styled(self.style):
            pass
        if check_count("train_steps", self.train_steps, 0) and world_size() > 1:
            raise SettingError("train_steps trains in one process: start the sweep without torchrun or srun")
        if check_count("seeds", self.seeds, 1, _MOST_SEEDS) > 1 and not self.train_steps:
            raise SettingError("seeds repeats a training: give train_steps too, such as 500")
        check_flag("timed", self.timed)
        if not self.train_steps:
            warn_if_changed(Training, "training.", "while train_steps is 0", **vars(self.training))

    def _check_one_oobe(self, cases: list[Case], grid: list[Combination]) -> None:
        """Bandwidths can share an axis only if they are taken at the same OOBE."""
        if self.max_oobe_db is not None:
            check_number("max_oobe_db", self.max_oobe_db, -150, 0)
        elif self.x in _BANDWIDTH_AXES:
            bands = [self._band(case, combination) for case, combination in zip(cases, grid, strict=True)]
            if len({band.max_oobe_db for band in bands}) > 1:
                raise SettingError(
                    f"x: {self.x} must be taken at one OOBE for all cases: give max_oobe_db, such as -58.2"
                )

    def _band(self, case: Case, combination: Combination) -> Limit:
        """A case that brings a run or a pulse with a limit keeps that one. The others take the sweep's."""
        own = None
        if (run := combination.changes.get("run")) is not None:
            own = StoredRun(run).limit()
        if own is None and any(key.startswith(("run", "link.window")) for key in combination.changes):
            own = own_limit(case.link)
        return band_of(case.link, own or self.run_limit(), self.max_oobe_db)

    def _case(self, combination: Combination, goal: AtPoints | AtTarget) -> Case:
        case = combination.case(self.link, self.detector, self.decoder, self.seed)
        if isinstance(goal, AtPoints):
            goal.check(case)
        if not self.train_steps:
            warn_if_untrained(*parts_of(case.link, case.detector).values())
        return case

    def _trained(self, job: Job, case: Case, combination: Combination) -> Case:
        """With ``train_steps``, a copy of the case in which all that can learn has done so."""
        if not (self.train_steps and [*case.link.parameters(), *case.detector.parameters()]):
            return case
        from .fitting import train_briefly  # Lightning takes seconds to import.

        name = combination.digest(case)
        if SEED_COLUMN in case.columns:  # A window starts from the same weights under every seed.
            name += f"-{case.columns[SEED_COLUMN]}"
        folder = job.folder / "cases" / name if job.writes else None
        link, detector = copy.deepcopy((case.link, case.detector))
        trained = replace(case, link=link, detector=detector)
        train_briefly(trained, self.training, self.target_ber or 1e-3, self.train_steps, folder)
        return trained

    def _table(self, outcomes: list[Outcome], results: Results) -> Rows:
        """For printing."""
        if not results.target:
            return [self._names(each.case) | cells for each in outcomes for cells in describe_points(each, self.y)]
        table = []
        for outcome, row in zip(outcomes, results, strict=True):
            cells = self._names(outcome.case) | {"SNR, dB": describe_snr(outcome.crossing)} | describe_cost(row)
            if "occupied_bandwidth" in row and (results.x in _BANDWIDTH_AXES or self.max_oobe_db is not None):
                cells["Occupied bandwidth"] = f"{row['occupied_bandwidth']:.3f}"
                cells["bit/s/Hz occupied"] = f"{row['bandwidth_efficiency']:.3f}"
            if "throughput" in row:
                cells["Throughput"] = f"{row['throughput']:.3f}"
            cells.pop("curve", None)
            table.append(cells | describe_snr_kind(outcome.case))
        return table

    def _names(self, case: Case) -> dict[str, Any]:
        """The printed cells that tell a case from the others."""
        rate = {"bit/s/Hz": f"{case.link.spectral_efficiency:.3f}"} if self.x == "spectral_efficiency" else {}
        seed = {SEED_COLUMN: ""} if self.seeds > 1 else {}
        return seed | case.columns | case.varied | rate

    def _curves(self, results: Results) -> tuple[list[Series], str, str]:
        """The figure's curves, its x and its y."""
        x = results.x or "snr_db"
        y = "snr" if results.target else self.y
        return telling_parts(series_of(results, x, y)), x, y

    def _draw(self, job: Job, results: Results) -> None:
        curves, x, y = self._curves(results)
        if len(curves) > _MOST_CURVES:
            job.tell(
                f"{len(curves)} curves are too many for one figure: choose rows of ber.csv, and give them to otsm plot"
            )
            return
        if x == "bandwidth_efficiency" and len(curves) <= MOST_NAMED_CURVES:
            figure = bandwidth_figure(curves, self.title or "", self.style, results.target)
        else:
            figure = curves_figure(curves, x, y, self.title or "", self.style, results.target)
        save_curves(figure, curves, job.draft / ("tradeoff" if results.target else "ber"))


def preset(study: Any, **settings: Any) -> Command:
    """The sweep behind another command. It shares that one's link, receiver, seed and stopping rule."""
    shared = "run", "link", "detector", "decoder", "seed", "min_errors", "max_frames"
    return Command(**{name: getattr(study, name) for name in shared}, training=Training(), **settings)


def _mean_costs(outcomes: list[Outcome]) -> dict[str, Cost]:
    """Each case's cost, over its points."""
    costs: dict[str, list[Cost]] = {}
    for outcome in outcomes:
        case = outcome.case
        settings = [cell_words(key, value) for key, value in case.varied.items() if key != "curve"]
        costs.setdefault(", ".join(settings) or receiver_label(case), []).extend(outcome.costs.values())
    return {design: Cost.mean(own_costs) for design, own_costs in costs.items()}
