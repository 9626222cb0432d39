"""The LDPC decoder."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..kernels import sum_product
from ..kernels.boundary import check_tensor
from ..kernels.lanes import lane_dtype
from ..kernels.launch import launch
from ..support.described import Described
from ..support.errors import SettingError, check_choice, check_count, check_number
from ..support.precision import exact
from .quasi_cyclic import LEAST_SIZE, Lifted

if TYPE_CHECKING:
    from .ldpc import LDPC


class _Range(NamedTuple):
    """The largest likelihood ratios that a precision has room for, in powers of two."""

    channel: int
    one_message: int
    all_messages: int


_RANGES = {torch.float32: _Range(36, 22, 88), torch.float64: _Range(100, 44, 900)}
_MAX_FLOAT32_WEIGHT = 4
_LANE_BYTES = 64  # A cache line, since the bits of a check lie far apart.


@dataclass(frozen=True)
class Decoded:
    """The result for a batch of codewords.

    Attributes:
        llr: Posterior LLRs, one for each column of the matrix: ``(batch, n)`` unless the code is punctured.
        extrinsic: What the other bits say of each bit that was sent, ``(batch, n)``.
        solved: ``(batch,)``: whether the syndrome is zero.
    """

    llr: Tensor
    extrinsic: Tensor
    solved: Tensor


class Decoder(Described):
    """Belief propagation, which stops each codeword at a zero syndrome. It runs on the CPU, without gradients.

    Example:
        >>> Decoder(20, "layered", min_sum=0.8)(LDPC(96), torch.ones(2, 96)).solved
        tensor([True, True])

    Args:
        iterations: The most iterations between two passes of the detector.
        schedule: ``flooding``, or ``layered``, which needs about half the iterations.
        turbo_iterations: The most passes of the detector.
        min_sum: Use normalised min-sum with this factor, such as 0.8, in place of the sum-product rule.
    """

    def __init__(
        self, iterations: int = 6, schedule: str = "flooding", turbo_iterations: int = 8, min_sum: float | None = None
    ) -> None:
        self.min_sum = None if min_sum is None else check_number("decoder.min_sum", min_sum, 0.1, 1)
        self.iterations = check_count("decoder.iterations", iterations, 1, 10**5)
        self.schedule = check_choice("decoder.schedule", schedule, ("flooding", "layered"))
        self.turbo_iterations = check_count("decoder.turbo_iterations", turbo_iterations, 1, 1000)

    def new_messages(self, code: "LDPC", count: int) -> Tensor:
        """The checks' messages before any iteration, for ``count`` codewords."""
        if self.min_sum:
            return torch.zeros(count, code.parity_check.nnz, dtype=torch.float32, device="cpu")
        if lifted := self._blocks(code):
            return torch.ones(count, lifted.message_count, dtype=torch.float32, device="cpu")
        # Ratios multiply along a column. Heavy columns need the range of float64.
        heavy = np.bincount(code.parity_check.indices).max() > _MAX_FLOAT32_WEIGHT
        return torch.ones(count, code.parity_check.nnz, dtype=torch.float64 if heavy else torch.float32, device="cpu")

    @exact
    def __call__(self, code: "LDPC", llr: Tensor, messages: Tensor | None = None, stop_early: bool = True) -> Decoded:
        """Decode.

        Args:
            code: The code.
            llr: ``(batch, n)``. They may be infinite; NaN counts as 0.
            messages: From `new_messages`. Decoding goes on from them, and leaves its own there.
            stop_early: If false, every codeword gets every iteration.
        """
        if llr.ndim != 2 or llr.shape[1] != code.n:
            raise SettingError(f"llr must be (batch, {code.n}), got {tuple(llr.shape)}")
        if not llr.is_floating_point():
            raise SettingError(f"llr must be real LLRs, positive for bit 0, got the type {llr.dtype}")
        messages = self._checked_messages(code, len(llr), messages)
        largest = _RANGES[messages.dtype].channel * np.log(2)
        given = llr.detach().to("cpu", messages.dtype).nan_to_num(0).clamp(-largest, largest).contiguous()
        channel = _by_column(code, given, largest)

        # Min-sum works on LLRs, and sum-product on likelihood ratios. Both turn them into posterior ones, in place.
        beliefs = channel.clone() if self.min_sum else channel.exp()
        if lifted := self._blocks(code):
            solved = lifted.decode(beliefs, messages, self.iterations, self.schedule == "layered", stop_early)
        else:
            solved = self._side_by_side(code, beliefs, messages, stop_early)
        posterior = beliefs if self.min_sum else beliefs.log_()

        of_sent_bits = posterior if code.sent_positions is None else posterior[:, code.sent_positions]
        return Decoded(
            llr=posterior.to(llr),
            extrinsic=(of_sent_bits - given).to(llr),
            solved=torch.from_numpy(solved).to(llr.device),
        )

    def _checked_messages(self, code: "LDPC", count: int, messages: Tensor | None) -> Tensor:
        """Those that were given. With none, an empty tensor tells the kernel to start afresh and keep nothing."""
        empty = self.new_messages(code, 0)
        if messages is None:
            return empty
        check_tensor("messages", messages, (count, empty.shape[1]), empty.dtype)
        if not (messages.is_cpu and messages.is_contiguous()) or messages.requires_grad:
            raise SettingError("messages are updated in place: give a contiguous CPU tensor from new_messages")
        return messages

    def _blocks(self, code: "LDPC") -> Lifted | None:
        """The code's quasi-cyclic structure, where it pays to use it."""
        if self.min_sum or code.lifted is None or code.lifted.size < LEAST_SIZE:
            return None
        return code.lifted

    def _side_by_side(self, code: "LDPC", beliefs: Tensor, messages: Tensor, stop_early: bool) -> NDArray:
        """Decode with one codeword in each lane."""
        matrix = code.parity_check
        real = beliefs.numpy().dtype
        width = _LANE_BYTES // real.itemsize

        # The more checks a bit has, the lower the cap on each one's message, so that their product stays in range.
        room = _RANGES[messages.dtype]
        column_weights = np.bincount(matrix.indices, minlength=matrix.shape[1]).clip(1)
        largest_llrs = np.minimum(room.one_message, room.all_messages / column_weights) * np.log(2)
        limits = np.tanh(largest_llrs / 2).astype(real)

        solved = np.zeros(len(beliefs), bool)
        decode_share = functools.partial(
            sum_product.decode,
            starts=matrix.indptr.astype(np.int64),
            bits=matrix.indices.astype(np.uint32),
            limits=limits,
            iterations=self.iterations,
            layered=self.schedule == "layered",
            scale=self.min_sum or 0.0,
            stop_early=stop_early,
            ratios=beliefs.numpy(),
            messages=messages.numpy(),
            solved=solved,
            like=np.empty(1, lane_dtype(real, width, is_complex=False)),
        )
        launch(decode_share, math.ceil(len(beliefs) / width))
        return solved


def _by_column(code: "LDPC", llr: Tensor, largest: float) -> Tensor:
    """One LLR for each column of the matrix. A punctured bit has 0, and the copies of a repeated bit add up."""
    columns = code.parity_check.shape[1]
    if code.sent_positions is not None:
        summed = llr.new_zeros(len(llr), columns).index_add_(1, code.sent_positions, llr)
        return summed.clamp_(-largest, largest)
    if columns != code.n:
        raise SettingError(f"code.parity_check must have {code.n} columns, got {columns}: make a new code")
    return llr
