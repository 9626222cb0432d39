"""What a comparison reports: its verdict, tables, files and page. A design that breaks the limit is never ranked."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..detection.matched_filter import MatchedFilterBound
from ..detection.ml import ML
from ..io.tables import Rows, as_text, write_csv
from ..simulation.case import Case, Outcome
from ..simulation.cost import Cost
from ..simulation.search import Target
from ..theory.bounds import has_bound, union_bound
from ..theory.waveform_statistics import peak_ratios
from . import plots
from .costs import describe_costs, write_costs
from .opening import cyclic_notes, opening_lines
from .page import Page
from .rows import best_rival, cost_columns, describe_cost, describe_margin, describe_snr, results_of, write_results
from .spectra import band_words, describe_spectra, peaks_plot, spectra_plot, windows_plot, write_spectra, write_window
from .style import Line
from .words import class_words, design_label, listed, marked_label, receiver_label

_OFF_GRID = "The same under LMMSE when paths arrive between the samples, for a receiver of 1 or 2 samples a symbol:"
_METHOD = (
    "Each figure is interpolated between measured points, with its 95% interval, on draws that neither training nor "
    "tuning saw. The rivals are tuned under the same limit, with the same freedoms as your design. The margin is "
    "how far a design stays within that limit. One that is over it is shown for reference, and is not ranked."
)
_COST_METHOD = (
    "The figures are for one frame, and for the whole receiver: any estimator, the detector and any decoder. The "
    "operations are the networks' multiplications and additions, and a solve is one run of the equaliser. The time is "
    "that of one thread of this machine's CPU, so compare its ratios."
)


class Report:
    """A kind of report gives its `lead`, its table and its sections.

    Args:
        subjects: What the comparison is about.
        tuned: Each design at its best, whether or not it was then measured.
        outcomes: Those with the column ``rate`` were measured off the grid, and are kept apart.
        target: What the SNRs are needed for.
        misfits: A sentence for each design that has no candidate.
    """

    def __init__(
        self, subjects: list[Case], tuned: list[Case], outcomes: list[Outcome], target: Target, misfits: list[str]
    ) -> None:
        self.subjects = subjects
        self.tuned = tuned
        self.outcomes = self._in_order([outcome for outcome in outcomes if "rate" not in outcome.case.columns])
        self.off_grid = [outcome for outcome in outcomes if "rate" in outcome.case.columns]
        self.target = target
        self.misfits = misfits
        self.results = results_of(self.outcomes, target, with_efficiency=False)

    def lead(self) -> str:
        raise NotImplementedError

    def tables(self) -> str:
        """As the command prints them."""
        return as_text(self._table())

    def notes(self) -> list[str]:
        """Why each subject that misses the target does so, and what else a reader should know."""
        floors = [
            f"{design_label(outcome.case)}, under {receiver_label(outcome.case)}: {outcome.floor}."
            for outcome in self.outcomes
            if outcome.floor and outcome.case.role == "subject"
        ]
        return floors + cyclic_notes(self.subjects[0].link) + self.misfits

    def write(self, folder: Path, title: str) -> Page:
        """The files. Returns the page, which starts with the verdict and the link, and is still to be finished."""
        write_results(folder, self.results)
        page = Page(folder, title, self.lead())
        if (gain := self._gain()) is not None:
            page.figures({"gain": gain})
        for note in self.notes():
            page.paragraph(note)
        page.lines(opening_lines(self.subjects[0].link, self.subjects[0].detector))
        self._add_sections(page, folder)
        return page

    def add_costs(self, page: Page, folder: Path) -> None:
        """Time each receiver at the SNR that it needs, and write ``cost.csv``."""
        costs: dict[str, Cost] = {}
        for outcome in self._worth_timing():
            (cost,) = outcome.timed().costs.values()
            costs[f"{design_label(outcome.case)}; {receiver_label(outcome.case)}"] = cost
        write_costs(folder, costs)
        page.section("What each receiver costs", f"{_COST_METHOD} Each is measured at the SNR that it needs.")
        page.table(describe_costs(costs))

    def _worth_timing(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if not isinstance(outcome.case.detector, MatchedFilterBound)]

    def add_training(self, page: Page, rows: Rows, target_ber: float) -> None:
        if rows:
            rivals = dict.fromkeys(f"for {row['detector_label']} it is {row['rival'] or 'not tuned'}" for row in rows)
            text = "Rough estimates after each epoch, on one set of draws, beside the best classical rival"
            page.section("Training", f"{text}: {'; '.join(rivals)}.")
            page.figures({"progress": plots.progress_plot(rows, Target(target_ber))})

    def _table(self) -> Rows:
        raise NotImplementedError

    def _in_order(self, outcomes: list[Outcome]) -> list[Outcome]:
        return outcomes

    def _gain(self) -> Figure | None:
        return None

    def _add_sections(self, page: Page, folder: Path) -> None:
        raise NotImplementedError

    def _add_choices(self, page: Page) -> None:
        chosen = dict.fromkeys((design_label(outcome.case), outcome.case.tuned_settings) for outcome in self.outcomes)
        if table := [{"Design": label, "Tuning chose": settings} for label, settings in chosen if settings]:
            page.section("The tuned settings")
            page.table(table)

    def _add_spectra(self, page: Page, folder: Path) -> None:
        """The files of the spectra and of the subject's pulse, and their section, with any mask of the subject's."""
        subject = self.subjects[0]
        by_name: dict[str, Case] = {}
        for outcome in self.outcomes:
            by_name.setdefault(outcome.case.window_name, outcome.case)
        mask = None if subject.limit is None else subject.limit.mask
        spectra = write_spectra(folder, by_name, mask)
        write_window(folder, subject.link)

        text = f"{band_words(list(by_name.values()))} "
        if mask is None:
            text += "Each spectrum is averaged over one subcarrier's width."
        else:
            text += "The mask margin is the least distance under the mask. It is negative where the mask is broken."
        page.section("At the antenna", text)
        labels = [marked_label(case) for case in by_name.values()]
        links = {label: case.link for label, case in zip(labels, by_name.values(), strict=True)}
        span = 2.0 if mask is None else mask.reach
        figures = {"spectra": spectra_plot(links, subject.band.excess_bandwidth, span, mask=mask)}
        if subject.link.amplifier is None:
            figures["windows"] = windows_plot(links)
        else:
            figures["papr"] = peaks_plot({label: peak_ratios(link) for label, link in links.items()})
        page.figures(figures)
        page.table(describe_spectra(spectra, labels))


def _snr_table(
    outcomes: Sequence[Outcome], first_cells: Callable[[Case], dict[str, str]], heading: Callable[[Case], str]
) -> Rows:
    """A row for each window, with each SNR that it needs under that case's heading."""
    rows: dict[str, dict[str, str]] = {}
    for outcome in outcomes:
        case = outcome.case
        if case.window_name not in rows:
            rows[case.window_name] = first_cells(case)
        rows[case.window_name][heading(case)] = describe_snr(outcome.crossing)
    return list(rows.values())


class RankingReport(Report):
    """Each design at its best, the cheapest first."""

    def lead(self) -> str:
        """The cheapest of the subjects beside the cheapest rival."""
        subjects = [outcome for outcome in self.outcomes if outcome.case.role == "subject"]
        within = [outcome for outcome in subjects if outcome.case.meets_limit]
        if not within:
            return _breach(subjects[0].case)
        best = min(within, key=lambda outcome: outcome.cost_db)
        case = best.case
        under = f"Under {case.limit} at the antenna"
        if best.snr_db is None:
            return f"{under}, {design_label(case)} does not reach {self.target}."
        measure = "needs an SNR" if case.link.amplifier is None else "has a power cost"
        names = f"{design_label(case)}; {receiver_label(case)}"
        text = f"{under}, {self.target} {measure} of {best.cost_db:.1f} dB ({names})."
        if (rival := best_rival(self.outcomes, case)) is None:
            return f"{text} No rival reaches it within the limit."
        text += f" That is {_gap(best, rival)} the best rival, {design_label(rival.case)}"
        theirs = rival.case.link.spectral_efficiency
        if not math.isclose(theirs, case.link.spectral_efficiency, rel_tol=0.01):
            text += f", which carries {theirs:.3g} bit/s/Hz and not {case.link.spectral_efficiency:.3g}"
        return f"{text}."

    def _in_order(self, outcomes: list[Outcome]) -> list[Outcome]:
        return sorted(outcomes, key=lambda outcome: (not outcome.case.meets_limit, outcome.cost_db))

    def _table(self) -> Rows:
        rows = []
        for outcome in self.outcomes:
            case = outcome.case
            row = {"Design": design_label(case), "Detector": receiver_label(case)}
            row["SNR, dB"] = describe_snr(outcome.crossing)
            if costs := cost_columns(outcome):
                row |= describe_cost(costs | {"oobe_db": case.oobe_db})
                row["Power cost, dB"] = describe_snr(outcome.crossing, case.output_back_off_db)
            row["bit/s/Hz"] = f"{case.link.spectral_efficiency:.3f}"
            row["bit/s/Hz occupied"] = f"{case.bandwidth_efficiency:.3f}"
            row["Margin, dB"] = describe_margin(case)
            rows.append(row)
        unmeasured = [case for case in self.tuned if not case.has_a_cost]
        return rows + [{"Design": design_label(case), "Margin, dB": "over the limit"} for case in unmeasured]

    def _add_sections(self, page: Page, folder: Path) -> None:
        if self.subjects[0].link.amplifier is None:
            page.section(f"SNR in dB for {self.target}", _METHOD)
        else:
            page.section(
                f"Power cost for {self.target}",
                "It is the SNR needed plus the output back-off: the saturated power that the link needs. Each rival is "
                "at its cheapest back-off that meets the limit, and the SNR refers to the amplifier's output. "
                + _METHOD,
            )
        page.table(self._table())
        self._add_choices(page)
        page.section(f"{self.target.kind.upper()} curves")
        curves = {f"{marked_label(each.case)}; {receiver_label(each.case)}": each.points for each in self.outcomes}
        page.figures({"ber": plots.ber_plot("Each design at its best", curves, target=self.target)})
        self._add_spectra(page, folder)


class WindowsReport(Report):
    """Every window under every detector, on the grid and off it."""

    def lead(self) -> str:
        sentences = [_window_verdict(self.outcomes, subject, self.target) for subject in self.subjects]
        sentences += [_off_grid_verdict(self.off_grid, subject) for subject in self.subjects]
        return " ".join(filter(None, sentences))

    def tables(self) -> str:
        tables = [f"SNR in dB for {self.target}, with 95% intervals:", as_text(self._table())]
        if self.off_grid:
            tables += [_OFF_GRID, as_text(self._off_grid_table())]
        return "\n\n".join(tables)

    def _table(self) -> Rows:
        has_several_limits = len({str(outcome.case.limit) for outcome in self.outcomes}) > 1

        def spectrum_cells(case: Case) -> dict[str, str]:
            cells = {"Window": design_label(case), "OOBE, dB": f"{case.oobe_db:.1f}"}
            cells["bit/s/Hz occupied"] = f"{case.bandwidth_efficiency:.2f}"
            if has_several_limits:
                cells["Limit"] = str(case.limit)
            return cells | {"Margin, dB": describe_margin(case)}

        return _snr_table(self.outcomes, spectrum_cells, receiver_label)

    def _worth_timing(self) -> list[Outcome]:
        """A rival's window would only repeat the detectors' rows."""
        return [outcome for outcome in super()._worth_timing() if outcome.case.role == "subject"]

    def _off_grid_table(self) -> Rows:
        on_grid = [outcome for outcome in self.outcomes if outcome.case.detector_name == "LMMSE"]
        return _snr_table(on_grid + self.off_grid, lambda case: {"Window": marked_label(case)}, _grid_words)

    def _gain(self) -> Figure | None:
        return plots.gain_plot(self.outcomes + self.off_grid, self.subjects[0], self.target)

    def _add_sections(self, page: Page, folder: Path) -> None:
        bound = "The matched-filter bound detects each symbol with all the others known."
        page.section(f"SNR in dB for {self.target}", f"{_METHOD} {bound}")
        page.table(self._table())
        page.figures({"tradeoff": plots.tradeoff_plot(self.outcomes, self.target)})
        self._add_choices(page)
        self._add_curves(page, self._write_union_bounds(folder))
        self._add_spectra(page, folder)
        if self.off_grid:
            write_csv(folder / "off_grid.csv", results_of(self.off_grid, self.target))
            on_grid = "The figures above let every path land on the transmitter's own samples."
            page.section("Off the grid", f"{on_grid} {_OFF_GRID}")
            page.table(self._off_grid_table())
            page.figures({"tradeoff_off_grid": plots.tradeoff_plot(self.off_grid, self.target, _grid_words)})

    def _add_curves(self, page: Page, bounds: dict[str, Line]) -> None:
        """Each subject under every detector, and then every window under each detector."""
        page.section(f"{self.target.kind.upper()} curves")
        figures = {}
        for number, subject in enumerate(self.subjects, 1):
            own = [outcome for outcome in self.outcomes if outcome.case.link is subject.link]
            curves = {receiver_label(outcome.case): outcome.points for outcome in own}
            figures[f"ber_detectors_{number}"] = plots.ber_plot(design_label(subject), curves, target=self.target)
        for name in dict.fromkeys(outcome.case.detector_name for outcome in self.outcomes):
            peers = [outcome for outcome in self.outcomes if outcome.case.detector_name == name]
            curves = {marked_label(outcome.case): outcome.points for outcome in peers}
            lines = bounds if isinstance(peers[0].case.detector, ML) else None
            stem = "ber_" + re.sub(r"\W", "_", name.lower())
            figures[stem] = plots.ber_plot(receiver_label(peers[0].case), curves, lines, self.target)
        page.figures(figures)

    def _write_union_bounds(self, folder: Path) -> dict[str, Line]:
        """``bound.csv``, for the frames that ML was run on. Returns its lines by the windows' labels."""
        bounds: dict[str, Line] = {}
        rows = []
        for outcome in self.outcomes:
            case = outcome.case
            if isinstance(case.detector, ML) and marked_label(case) not in bounds and has_bound(case.link):
                snrs_db = [point.snr_db for point in outcome.points]
                bers = union_bound(case.link, snrs_db, seed=case.seed).ber.tolist()
                bounds[marked_label(case)] = (snrs_db, bers)
                for snr_db, ber in zip(snrs_db, bers, strict=True):
                    rows.append({"snr_db": snr_db, "ber": ber, "window": case.window_name})
        write_csv(folder / "bound.csv", rows)
        return bounds


def _grid_words(case: Case) -> str:
    return f"Off the grid, rate {case.columns['rate']}" if "rate" in case.columns else "On the grid"


class FrontReport(Report):
    """The SNR needed against the OOBE, without a code and with one."""

    def lead(self) -> str:
        return (
            f"The SNR in dB that {receiver_label(self.subjects[0])} needs for {self.target}, with 95% intervals. "
            "Each window is learned for its own limit, and each rival is tuned to it, coded and uncoded apart."
        )

    def _table(self) -> Rows:
        def first_cells(case: Case) -> dict[str, str]:
            # A rival may be tuned otherwise with the code than without it, so its label holds no settings.
            label = f"{class_words(type(case.link.window).__name__)}, tuned" if case.is_fitted else marked_label(case)
            return {"Window": label, "OOBE, dB": f"{case.oobe_db:.1f}"}

        return _snr_table(self.outcomes, first_cells, lambda case: "LDPC-coded" if case.link.code else "Uncoded")

    def _add_sections(self, page: Page, folder: Path) -> None:
        fronts = {}
        windows = {}
        for coding, is_coded in (("uncoded", False), ("coded", True)):
            own = [outcome for outcome in self.outcomes if outcome.case.columns["coded"] == is_coded]
            fronts[f"tradeoff_{coding}"] = plots.front_plot(own, self.target, f"The front, {coding}")
            learned = {design_label(case): case.link for case in self.subjects if case.columns["coded"] == is_coded}
            windows[f"windows_{coding}"] = windows_plot(learned, f"Learned {coding}")
        page.figures(fronts)
        page.table(self._table())
        page.section("The learned windows")
        page.figures(windows)


def _window_verdict(outcomes: Sequence[Outcome], subject: Case, target: Target) -> str:
    """One window under each detector, beside the best rival under the same."""
    name = design_label(subject)
    own = [
        outcome
        for outcome in outcomes
        if outcome.case.link is subject.link
        and outcome.snr_db is not None
        and not isinstance(outcome.case.detector, MatchedFilterBound)
    ]
    if not subject.meets_limit:
        return _breach(subject)
    if not own:
        return f"{name} does not reach {target} at any SNR up to 100 dB, under any detector here."
    sentences = [f"The limit is {subject.limit}."]
    for outcome in own:
        peers = [other for other in outcomes if other.case.detector is outcome.case.detector]
        rival = best_rival(peers, subject)
        need = f"{outcome.snr_db:.1f} dB under {receiver_label(outcome.case)}"
        if outcome is not own[0]:
            sentences.append(
                f"It needs {need}" + ("." if rival is None else f": {_gap(outcome, rival)} its best rival.")
            )
        elif rival is None:
            sentences.append(f"{name} reaches {target} at {need}. No rival does so within the limit.")
        else:
            beside = f"{_gap(outcome, rival)} the best rival within the limit, {design_label(rival.case)}"
            sentences.append(f"{name} reaches {target} at {need}: {beside}.")
    return " ".join(sentences)


def _off_grid_verdict(off_grid: Sequence[Outcome], subject: Case) -> str:
    """What is left of a window's lead when paths arrive between the samples."""
    gaps = []
    for outcome in off_grid:
        rate = outcome.case.columns["rate"]
        peers = [other for other in off_grid if other.case.columns["rate"] == rate]
        is_own = outcome.case.window_name == subject.window_name and outcome.snr_db is not None
        if is_own and subject.meets_limit and (rival := best_rival(peers, subject)):
            gaps.append(f"{_gap(outcome, rival)} its best rival at rate {rate}")
    return f"Off the grid it needs {listed(gaps)}." if gaps else ""


def _breach(case: Case) -> str:
    return f"{design_label(case)} breaks the limit, {case.limit}, by {-case.margin_db:.2f} dB. It is not ranked."


def _gap(own: Outcome, rival: Outcome) -> str:
    """Such as ``2.6 dB less than``."""
    gap_db = rival.cost_db - own.cost_db
    cheaper, dearer = sorted((own, rival), key=lambda outcome: outcome.cost_db)
    are_apart = _interval_db(cheaper)[1] < _interval_db(dearer)[0]
    side = "less" if gap_db > 0 else "more"
    return f"{abs(gap_db):.1f} dB {side}{'' if are_apart else ' (within the intervals)'} than"


def _interval_db(outcome: Outcome) -> tuple[float, float]:
    assert outcome.crossing is not None
    low = -math.inf if outcome.crossing.snr_low_db is None else outcome.crossing.snr_low_db
    high = math.inf if outcome.crossing.snr_high_db is None else outcome.crossing.snr_high_db
    return low + outcome.case.output_back_off_db, high + outcome.case.output_back_off_db
