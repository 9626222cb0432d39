"""Error counts, the error ratios and the achievable rate, with their intervals."""

import math
from dataclasses import dataclass, replace

import torch
from scipy.special import betaincinv, gammaincinv
from torch import Tensor
from torch.nn.functional import softplus

from ..io.tables import Table

_TAIL = 0.025
# Until a frame has lost many bits, a calm link and a bursty one give the same counts. So the interval always allows
# for a frame that loses this many, or half its bits if that is fewer.
_UNSEEN_BURST_BITS = 64
_FEW_BURSTS = 8  # Errors count as few if this many equal bursts would be as uncertain.
# A right LLR beyond the first costs nothing that float32 could hold. The second keeps an infinite wrong one finite.
_WRONG_LLR_RANGE = -40.0, 1e6


def lost_bits(llr: Tensor, bits: Tensor) -> Tensor:
    """What each frame's LLRs leave unknown of its bits: Σ log2(1 + exp(-(1 - 2b) L)), ``(frames,)``."""
    wrong_llr = llr * (2 * bits.to(llr) - 1)
    return softplus(wrong_llr.clamp(*_WRONG_LLR_RANGE)).sum(1) / math.log(2)


@dataclass(frozen=True)
class Packing:
    """Codewords laid end to end over frames, as the interleaver lays them. Those that share a frame fade together.

    Attributes:
        codeword_bits: n.
        frame_bits: The bits that a frame carries.
    """

    codeword_bits: int
    frame_bits: int

    @property
    def shares_frames(self) -> bool:
        """Whether any frame carries parts of two codewords."""
        return self.codeword_bits % self.frame_bits != 0

    @property
    def codewords_per_frame(self) -> float:
        """The mean number of codewords that have any bits in one frame."""
        boundaries_inside = (self.frame_bits - math.gcd(self.codeword_bits, self.frame_bits)) / self.codeword_bits
        return 1 + boundaries_inside

    def sum_by_frame(self, values: Tensor) -> Tensor:
        """For each frame, the sum of ``values`` over the codewords that have bits in it."""
        frames = torch.arange(math.ceil(len(values) * self.codeword_bits / self.frame_bits), device=values.device)
        return self._sum_over(values, first_frame=frames, last_frame=frames)

    def sum_over_neighbours(self, values: Tensor) -> Tensor:
        """For each codeword, the sum of ``values`` over the other codewords that share a frame with it."""
        first_bit = torch.arange(len(values), device=values.device) * self.codeword_bits
        last_bit = first_bit + self.codeword_bits - 1
        with_itself = self._sum_over(values, first_bit // self.frame_bits, last_bit // self.frame_bits)
        return with_itself - values

    def _sum_over(self, values: Tensor, first_frame: Tensor, last_frame: Tensor) -> Tensor:
        """The sum of ``values`` over the codewords that have bits in each run of frames."""
        first_codeword = first_frame * self.frame_bits // self.codeword_bits
        last_bit = (last_frame + 1) * self.frame_bits - 1
        last_codeword = (last_bit // self.codeword_bits).clamp_max(len(values) - 1)
        sum_before = torch.cat([values.new_zeros(1), values.cumsum(0)])
        return sum_before[last_codeword + 1] - sum_before[first_codeword]


@dataclass(frozen=True)
class Counts:
    """Errors counted by frame. On a coded link ``frames`` counts codewords, and ``bits`` their messages' bits.

    Each frame that is sent has a channel of its own, so two codewords are independent unless they share one. With x_i
    errors in the i-th of N codewords, and T in all, the variance of T is therefore estimated by

        Σ_i x_i² + Σ_(i~j) x_i x_j - T² (N + P) / N²

    where i~j runs over the P ordered pairs that share a frame. If a frame holds whole codewords, that is the usual
    variance of a sum over frames. It also holds where a codeword begins in one frame and ends in another.

    The fields' order is that of a row in ``counts.json``: add new ones at the end.

    Attributes:
        squared_errors: Σ x_i², for the bit errors.
        worst_frame: The most bit errors in the codewords of one frame.
        channel_error: With an estimator, the energy of its error.
        channel_power: And that of the true channel.
        pairs: P.
        pairs_in_error: Those pairs in which both codewords are in error.
        pair_products: Σ x_i x_j over the pairs, for the bit errors.
        codewords_per_frame: How many codewords one lost frame takes with it.
        rated_frames: The frames, as they were sent, that the BMI rests on. Counts of formats 1 to 3 have none.
        rated_bits: Their bits, coded if the link has a code.
        rated_periods: Their symbol periods, with every overhead.
        lost: The sum of their `lost_bits`.
        squared_lost: The sum of the squares of those.
    """

    frames: int = 0
    bits: int = 0
    frame_errors: int = 0
    bit_errors: int = 0
    squared_errors: int = 0
    worst_frame: int = 0
    channel_error: float = 0.0
    channel_power: float = 0.0
    pairs: int = 0
    pairs_in_error: int = 0
    pair_products: int = 0
    codewords_per_frame: float = 1.0
    rated_frames: int = 0
    rated_bits: int = 0
    rated_periods: int = 0
    lost: float = 0.0
    squared_lost: float = 0.0

    @classmethod
    def of(cls, llr: Tensor, bits: Tensor, packing: Packing | None = None) -> "Counts":
        """Count the hard decisions of ``(frames, bits)`` LLRs, or of ``(codewords, k)`` LLRs with their packing."""
        wrong_bits = (llr < 0).view(bits.dtype) ^ bits
        errors = wrong_bits.sum(1, dtype=torch.int32).long()
        return cls.of_errors(errors, bits.shape[1], packing)

    @classmethod
    def of_errors(cls, errors: Tensor, bits_per_word: int, packing: Packing | None = None) -> "Counts":
        """From the number of bit errors in each frame or codeword, in the order in which they were sent."""
        in_error = (errors > 0).long()
        counts = cls(
            frames=len(errors),
            bits=len(errors) * bits_per_word,
            frame_errors=int(in_error.sum()),
            bit_errors=int(errors.sum()),
            squared_errors=int(errors.square().sum()),
            worst_frame=int(errors.max()),
        )
        if packing is None or not packing.shares_frames:
            return counts
        neighbours = packing.sum_over_neighbours(torch.ones_like(errors))
        neighbours_in_error = packing.sum_over_neighbours(in_error)
        errors_of_neighbours = packing.sum_over_neighbours(errors)
        return replace(
            counts,
            worst_frame=int(packing.sum_by_frame(errors).max()),
            pairs=int(neighbours.sum()),
            pairs_in_error=int((in_error * neighbours_in_error).sum()),
            pair_products=int((errors * errors_of_neighbours).sum()),
            codewords_per_frame=packing.codewords_per_frame,
        )

    @classmethod
    def of_rate(cls, llr: Tensor, bits: Tensor, periods_per_frame: int) -> "Counts":
        """The sums behind the BMI, from a detector's ``(frames, bits)`` LLRs."""
        lost = lost_bits(llr, bits).cpu().double()
        return cls(
            rated_frames=len(bits),
            rated_bits=bits.numel(),
            rated_periods=len(bits) * periods_per_frame,
            lost=float(lost.sum()),
            squared_lost=float(lost.square().sum()),
        )

    def __add__(self, other: "Counts") -> "Counts":
        fields = {name: value + vars(other)[name] for name, value in vars(self).items()}
        fields["worst_frame"] = max(self.worst_frame, other.worst_frame)
        fields["codewords_per_frame"] = max(self.codewords_per_frame, other.codewords_per_frame)
        return Counts(**fields)

    def interval(self) -> tuple[float, float]:
        """A 95% interval for the BER, with frames and not bits as the independent trials.

        It is Fay and Feuer's gamma interval (Statistics in Medicine, 1997), which suits sums of a few heavy bursts.
        Each end is a quantile of the gamma distribution that has the errors' total as its mean, and their variance.
        The upper end adds a burst that has not been seen yet, so it also serves with no errors.
        """
        total = self.bit_errors
        if_independent = self.squared_errors - total**2 / (self.frames + 1)
        with_pairs = self.squared_errors + self.pair_products - total**2 / (self._independent_trials + 1)
        variance = max(if_independent, with_pairs)
        fewest, most = _gamma_interval(total, variance, self._unseen_burst)
        return fewest / self.bits, min(1.0, most / self.bits)

    def bmi(self) -> tuple[float, float, float] | tuple[None, None, None]:
        """The bit-wise mutual information in bits a symbol period, and the ends of its 95% interval.

        Lost bits come in bursts as errors do, so their sum has the interval of the errors' sum.
        """
        if not self.rated_frames:
            return None, None, None
        variance = self.squared_lost - self.lost**2 / (self.rated_frames + 1)
        burst = min(_UNSEEN_BURST_BITS, self.rated_bits / self.rated_frames / 2)
        fewest, most = _gamma_interval(self.lost, variance, burst)
        middle, low, high = ((self.rated_bits - lost) / self.rated_periods for lost in (self.lost, most, fewest))
        return middle, low, high

    def frame_interval(self) -> tuple[float, float]:
        """Clopper and Pearson's 95% interval for the frame error ratio.

        Where codewords share frames, both counts are first divided by the design effect, as Korn and Graubard do for
        a clustered sample (Survey Methodology, 1998).
        """
        wrong = self.frame_errors / self._design_effect
        right = (self.frames - self.frame_errors) / self._design_effect
        low = float(betaincinv(wrong, right + 1, _TAIL)) if wrong else 0.0
        high = float(betaincinv(wrong + 1, right, 1 - _TAIL)) if right else 1.0
        return low, high

    @property
    def few_errors(self) -> bool:
        """Whether the interval rests more on the burst that it assumes than on the errors counted."""
        squared_bursts = self.squared_errors + self.pair_products
        return self.bit_errors < self._unseen_burst or self.bit_errors**2 < _FEW_BURSTS * squared_bursts

    @property
    def channel_nmse_db(self) -> float | None:
        """The estimator's squared error over the channel's power; None without an estimator."""
        return 10 * math.log10(self.channel_error / self.channel_power) if self.channel_error else None

    @property
    def _group_size(self) -> float:
        """The mean number of codewords that a codeword depends on, itself included: (N + P) / N."""
        return 1 + self.pairs / self.frames

    @property
    def _independent_trials(self) -> float:
        return self.frames / self._group_size

    @property
    def _lost_together(self) -> float:
        return min(self.codewords_per_frame, self._group_size)

    @property
    def _unseen_burst(self) -> float:
        in_one_codeword = min(_UNSEEN_BURST_BITS, self.bits / self.frames / 2)
        return max(self.worst_frame, self._lost_together * in_one_codeword, 1)

    @property
    def _design_effect(self) -> float:
        """The variance of the number of codewords in error, over what it would be if they were independent.

        Both include one lost frame that has not been seen yet. So with no errors, a frame is one trial.
        """
        wrong = self.frame_errors
        if_independent = wrong - wrong**2 / self.frames
        with_pairs = wrong + self.pairs_in_error - wrong**2 / self._independent_trials
        variance = max(if_independent, with_pairs)
        ratio = (variance + self._lost_together**2) / (if_independent + self._lost_together)
        return min(ratio, self._group_size)


def _gamma_interval(total: float, variance: float, unseen_burst: float) -> tuple[float, float]:
    fewest = _gamma_quantile(total, variance, _TAIL) if total else 0.0
    most = _gamma_quantile(total + unseen_burst, variance + unseen_burst**2, 1 - _TAIL)
    return fewest, most


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    shape = mean**2 / variance
    return float(gammaincinv(shape, level)) * variance / mean


@dataclass(frozen=True)
class Point:
    """One measured point of a curve. Each ``_low`` and ``_high`` is an end of a 95% interval.

    Example:
        >>> (point,) = simulate(Link(), LMMSE(), snr_db=10)
        >>> point.ber_low < point.ber < point.ber_high
        True

    Attributes:
        upper_limit: There were no errors, so only ``ber_high`` and ``fer_high`` say anything.
        fer: The frame error ratio. On a coded link a frame is a codeword.
        throughput: In bit/s/Hz: the spectral efficiency times the share of frames without an error.
        few_errors: Too few frames were in error to support the BER's interval: count more.
        channel_nmse_db: With pilots: the estimator's squared error over the channel's power, the phase included.
            It is that of the estimate from the pilot alone, which `JointEP` then improves.
        bmi: The bit-wise mutual information: the rate that the detector's LLRs allow a good code, in bits a symbol
            period. On a coded link it is that of the first pass. Counts from before it was measured have none.
    """

    snr_db: float
    ebn0_db: float
    ber: float
    ber_low: float
    ber_high: float
    bit_errors: int
    bits: int
    frame_errors: int
    frames: int
    upper_limit: bool
    fer: float = math.nan
    fer_low: float = math.nan
    fer_high: float = math.nan
    throughput: float = math.nan
    few_errors: bool = False
    channel_nmse_db: float | None = None
    bmi: float | None = None
    bmi_low: float | None = None
    bmi_high: float | None = None

    @classmethod
    def of(cls, snr_db: float, ebn0_db: float, counts: Counts, spectral_efficiency: float | None = None) -> "Point":
        """By default the spectral efficiency is the SNR over Eb/N0."""
        ber_low, ber_high = counts.interval()
        fer_low, fer_high = counts.frame_interval()
        bmi, bmi_low, bmi_high = counts.bmi()
        fer = counts.frame_errors / counts.frames
        if spectral_efficiency is None:
            spectral_efficiency = 10 ** ((snr_db - ebn0_db) / 10)
        return cls(
            snr_db=snr_db,
            ebn0_db=ebn0_db,
            ber=counts.bit_errors / counts.bits,
            ber_low=ber_low,
            ber_high=ber_high,
            bit_errors=counts.bit_errors,
            bits=counts.bits,
            frame_errors=counts.frame_errors,
            frames=counts.frames,
            upper_limit=counts.bit_errors == 0,
            fer=fer,
            fer_low=fer_low,
            fer_high=fer_high,
            throughput=round(spectral_efficiency, 7) * (1 - fer),
            few_errors=counts.few_errors,
            channel_nmse_db=counts.channel_nmse_db,
            bmi=bmi,
            bmi_low=bmi_low,
            bmi_high=bmi_high,
        )

    def ratios(self, kind: str) -> tuple[float, float, float]:
        """The ``ber`` or the ``fer``, and the ends of its interval."""
        return (self.fer, self.fer_low, self.fer_high) if kind == "fer" else (self.ber, self.ber_low, self.ber_high)


class Curve(list[Point]):
    """A list of points that a notebook shows as a table. ``pandas.DataFrame(curve)`` takes it as it is."""

    def _repr_html_(self) -> str:
        return Table(map(vars, self))._repr_html_()
