"""From an amplifier's measurements to its curve.

Scatter in the points, and a delay between captures of the input and the output, would both count as distortion.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.optimize import least_squares, minimize_scalar
from scipy.signal import correlate, correlation_lags

_FEWEST_TO_FIT = 8
_LEAST_SCATTER_DB = 0.002  # Less than this adds distortion that is some 70 dB under the signal.
_DB_A_RADIAN = 8.686  # A small error of phase distorts as much as an error of gain of this size.
_SPLINE_SIZES = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16
_NOISE_AMPLITUDES = 0, 0.05, 0.2, 10  # Over the largest input.
_MOST_FITTED = 20_000
_FLAT_TOP_DB = 0.2
_FEWEST_TURNS = 32
_EDGE = 32  # Samples at each end, which a delay by a fraction of a sample spoils.
_REACH = 2**12  # Samples on each side of the largest one, from which the fraction is found.
_ORDERS = 8
_WORTH_MOVING = 0.8  # A delay must leave at most this share of the misfit.


@dataclass(frozen=True)
class AmplifierCurve:
    """Points of an amplifier's curve.

    Attributes:
        input_db: Input powers.
        output_db: Their output powers.
        phase: Their phase shifts, in radians.
        saturation: The index of the point at which the amplifier saturates.
    """

    input_db: NDArray
    output_db: NDArray
    phase: NDArray
    saturation: int = 0

    @property
    def gain_db(self) -> NDArray:
        return self.output_db - self.input_db

    def at(self, rows: NDArray) -> "AmplifierCurve":
        """Some of the points, by rising input."""
        rows = rows[np.argsort(self.input_db[rows], kind="stable")]
        output_db = self.output_db[rows]
        return AmplifierCurve(self.input_db[rows], output_db, self.phase[rows], saturation=int(output_db.argmax()))


def is_scattered(points: AmplifierCurve) -> bool:
    """Whether an input has several outputs, or the gain or the phase zigzags from point to point."""
    if not np.diff(points.input_db).all():
        return True
    phase_db = _DB_A_RADIAN * np.unwrap(points.phase)
    return _zigzags(points.input_db, points.gain_db) or _zigzags(points.input_db, phase_db)


def _zigzags(x: NDArray, y: NDArray) -> bool:
    """A smooth curve stays on one side of its chords for many points. Noise changes side at most of them."""
    if len(x) < _FEWEST_TO_FIT:
        return False
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    chords = (1 - share) * y[:-2] + share * y[2:]
    bulges = y[1:-1] - chords
    sides = np.sign(bulges[np.abs(bulges) > _LEAST_SCATTER_DB])
    return int(np.count_nonzero(np.diff(sides))) >= max(4, len(x) / 5)


def largest_gap_db(sweeps: Sequence[AmplifierCurve]) -> float:
    """How far any sweep lies from the first, in gain and phase: the r.m.s. over the inputs that both have."""
    first = sweeps[0]
    gaps_db = [0.0]
    for sweep in sweeps[1:]:
        shared = (sweep.input_db >= first.input_db[0]) & (sweep.input_db <= first.input_db[-1])
        if shared.any():
            levels_db = sweep.input_db[shared]
            gain_gap_db = sweep.gain_db[shared] - np.interp(levels_db, first.input_db, first.gain_db)
            phase_gap = sweep.phase[shared] - np.interp(levels_db, first.input_db, np.unwrap(first.phase))
            gap_db = np.hypot(gain_gap_db, _DB_A_RADIAN * _wrapped(phase_gap))
            gaps_db.append(float(np.sqrt(np.mean(gap_db**2))))
    return max(gaps_db)


def fitted(points: AmplifierCurve) -> AmplifierCurve:
    """A smooth curve through scattered points, which are in the order of their inputs."""
    stride = -(-len(points.input_db) // _MOST_FITTED)
    values = np.stack([points.input_db, points.output_db, points.phase])[:, ::-stride]
    return _fitted(values.tobytes())


@functools.lru_cache(maxsize=8)  # A search for a back-off builds the same amplifier many times.
def _fitted(values: bytes) -> AmplifierCurve:
    input_db, measured_db, measured_phase = np.frombuffer(values).reshape(3, -1)
    points = AmplifierCurve(input_db, measured_db, measured_phase)
    levels_db = np.linspace(points.input_db.min(), points.input_db.max(), 513)
    amplitudes = 10 ** ((points.input_db - levels_db[-1]) / 20)
    wanted = 10 ** ((levels_db - levels_db[-1]) / 20)

    usual_gain_db = np.median(points.gain_db)
    gains = 10 ** ((points.gain_db - usual_gain_db) / 20)
    fitted_gains = _smooth(amplitudes, gains, wanted, compresses=True).clip(min=1e-6)
    output_db = levels_db + usual_gain_db + 20 * np.log10(fitted_gains)

    usual_phase = np.angle(np.sum(amplitudes * np.exp(1j * points.phase)))
    phase = usual_phase + _smooth(amplitudes, _wrapped(points.phase - usual_phase), wanted, compresses=False)

    # On a flat top, the fit's own ripple must not choose where the amplifier saturates.
    peak = int(output_db.argmax())
    saturation = len(levels_db) - 1 if output_db[peak] - output_db[-1] < _FLAT_TOP_DB else peak
    return AmplifierCurve(levels_db, output_db, phase, saturation)


def _wrapped(phase: NDArray) -> NDArray:
    return np.angle(np.exp(1j * phase))


def _smooth(amplitudes: NDArray, values: NDArray, wanted: NDArray, compresses: bool) -> NDArray:
    """The values at the wanted amplitudes, from a spline that is fitted by weighted least squares.

    A gain or a phase measured at the amplitude a has a variance in proportion to 1 + (c/a)². A power meter has c = 0,
    and samples under added noise have a large c. If the value ``compresses``, as a gain does, the spline may multiply
    the nearest Rapp curve, and then needs fewer knots. Of all these choices and all the `_splines`, we take the one
    with the least Bayesian information criterion (Schwarz, 1978):

        n log(Σ w e² / n) - Σ log w + k log n,

    for n points with the weights w and the errors e, and k parameters.
    """
    count = len(values)
    splines = [(spline(amplitudes), spline(wanted)) for spline in _splines(amplitudes)]
    candidates = []
    for noise_amplitude in _NOISE_AMPLITUDES:
        weights = 1 / (1 + (noise_amplitude / amplitudes) ** 2)
        root = np.sqrt(weights)
        shapes: list[tuple[Callable[[NDArray], NDArray], int]] = [(np.ones_like, 0)]
        if compresses:
            shapes.append((_nearest_rapp(amplitudes, values, root), 2))
        for (shape, shape_parameters), (at_points, at_wanted) in itertools.product(shapes, splines):
            design = shape(amplitudes)[:, None] * at_points
            coefficients = np.linalg.lstsq(root[:, None] * design, root * values)[0]
            mean_square = np.mean(weights * (design @ coefficients - values) ** 2)
            parameters = shape_parameters + len(coefficients)
            criterion = count * np.log(mean_square + 1e-30) - np.log(weights).sum() + parameters * np.log(count)
            candidates.append((criterion, shape(wanted) * (at_wanted @ coefficients)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _nearest_rapp(amplitudes: NDArray, gains: NDArray, root_weights: NDArray) -> Callable[[NDArray], NDArray]:
    """The gain G (1 + (a/s)^2p)^(-1/2p) with the G, s and p that fit best."""

    def rapp(parameters: NDArray, amplitudes: NDArray) -> NDArray:
        gain, knee, smoothness = parameters
        log_of_sum = np.logaddexp(0, 2 * smoothness * np.log(amplitudes / knee))
        return gain * np.exp(-log_of_sum / (2 * smoothness))

    def errors(parameters: NDArray) -> NDArray:
        return root_weights * (rapp(parameters, amplitudes) - gains) / root_weights.max()

    best = least_squares(errors, x0=[1, 0.5, 2], bounds=([0, 1e-3, 0.3], [np.inf, 100, 50])).x
    return functools.partial(rapp, best)


def _splines(amplitudes: NDArray) -> Iterator[Callable[[NDArray], NDArray]]:
    """Sets of B-splines of each size, in a and in a², with knots at quantiles of the points and at equal steps."""
    distinct = np.unique(amplitudes)
    most = min(len(distinct), max(len(amplitudes) // 2, 3))
    for size in (size for size in _SPLINE_SIZES if size <= most):
        degree = min(size - 1, 3)
        shares = np.linspace(0, 1, size - degree + 1)
        knot_sets = [np.quantile(distinct, shares)]
        even_knots = np.linspace(distinct[0], distinct[-1], len(shares))
        if size > 4 and np.histogram(distinct, even_knots)[0].min() >= 2:
            knot_sets.append(even_knots)
        for knots, exponent in itertools.product(knot_sets, (2, 1)):
            basis = BSpline(np.pad(knots**exponent, degree, mode="edge"), np.eye(size), degree)
            yield functools.partial(_in_power, basis, exponent)


def _in_power(basis: BSpline, exponent: int, amplitudes: NDArray) -> NDArray:
    return basis(amplitudes**exponent)


def is_capture(inputs: NDArray) -> bool:
    """A signal's amplitude keeps rising and falling, and a sweep's does not."""
    steps = np.diff(np.abs(inputs))
    return len(inputs) >= 8 * _EDGE and int(np.count_nonzero(steps[1:] * steps[:-1] < 0)) >= _FEWEST_TURNS


def delay_of(inputs: NDArray, outputs: NDArray) -> float:
    """By how many samples the outputs are late; 0 if no delay explains them clearly better.

    The peak of the cross-correlation gives the whole samples. The fraction is the one with the least `misfit`.
    """
    likeness = np.abs(correlate(outputs - outputs.mean(), inputs - inputs.mean()))
    whole = int(correlation_lags(len(outputs), len(inputs))[likeness.argmax()])
    shared = _loudest_stretch(*_overlap(inputs, outputs, whole))
    if len(shared[0]) < 4 * _EDGE:
        return 0.0
    best = minimize_scalar(lambda fraction: misfit(*aligned(*shared, fraction)), bounds=(-1, 1), method="bounded")
    as_saved = misfit(*aligned(*_loudest_stretch(inputs, outputs), 0))
    return whole + float(best.x) if best.fun < _WORTH_MOVING * as_saved else 0.0


def aligned(inputs: NDArray, outputs: NDArray, delay: float) -> tuple[NDArray, NDArray]:
    """The samples that belong together. It is the inputs that are interpolated, because their band is narrower."""
    whole = round(delay)
    inputs, outputs = _overlap(inputs, outputs, whole)
    phasors = np.exp(-2j * np.pi * np.fft.fftfreq(len(inputs)) * (delay - whole))
    delayed = np.fft.ifft(np.fft.fft(inputs) * phasors)
    return delayed[_EDGE:-_EDGE], outputs[_EDGE:-_EDGE]


def misfit(inputs: NDArray, outputs: NDArray) -> float:
    """The share of the outputs' power that no amplifier without memory, y = x Σ c_k |x|^k, explains."""
    inputs, outputs = _loudest_stretch(inputs, outputs)
    if not (inputs.any() and outputs.any()):
        return 1.0
    amplitudes = np.abs(inputs) / np.abs(inputs).max()
    design = inputs[:, None] * np.vander(amplitudes, _ORDERS)
    errors = design @ np.linalg.lstsq(design, outputs)[0] - outputs
    return float(np.linalg.norm(errors) / np.linalg.norm(outputs)) ** 2


def _overlap(inputs: NDArray, outputs: NDArray, delay: int) -> tuple[NDArray, NDArray]:
    count = len(inputs) - abs(delay)
    return inputs[max(-delay, 0) :][:count], outputs[max(delay, 0) :][:count]


def _loudest_stretch(inputs: NDArray, outputs: NDArray) -> tuple[NDArray, NDArray]:
    """A part of a long capture is enough, but it must not be the silence between two bursts."""
    start = max(int(np.abs(inputs).argmax()) - _REACH, 0)
    stretch = slice(start, start + 2 * _REACH)
    return inputs[stretch], outputs[stretch]
