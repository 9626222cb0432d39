"""Lining up captures of an amplifier's input and output. A delay between them would count as distortion."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.signal import correlate, correlation_lags

_FEWEST_TURNS = 32
_EDGE = 32  # Samples at each end, which a delay by a fraction of a sample spoils.
_REACH = 2**12  # Samples on each side of the largest one, from which the fraction is found.
_ORDERS = 8
_WORTH_MOVING = 0.8  # A delay must leave at most this share of the misfit.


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
