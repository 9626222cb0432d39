"""An LDPC code and its systematic encoder."""

import contextlib
import functools
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor

from ..kernels import gf2
from ..kernels.launch import launch
from ..support.errors import SettingError, check_bits, check_choice, check_count, check_kind, check_number
from ..support.idle import warn_if_changed
from ..support.precision import exact
from .alist import MAX_LENGTH, ORDERS, read_alist, write_alist
from .base import Code
from .construction import construct
from .decoder import Decoded, Decoder
from .quasi_cyclic import Lifted, read_qc

_ITERATIONS = 50


class LDPC(Code):
    """A binary code given by its parity checks, which need not be independent: k = n - rank.

    Example:
        >>> code = LDPC(96, puncture=[0, 1, 2, 3])
        >>> code.n, code.encode(torch.zeros(5, code.k)).shape
        (92, torch.Size([5, 92]))
        >>> code.decode(torch.ones(5, 92)).shape
        torch.Size([5, 48])

    Args:
        length: The bits of a codeword, before any puncturing.
        rate: The design rate, 1 - checks / length.
        alist: An alist or ``.qc`` file to take the matrix from. ``length``, ``rate`` and ``seed`` then have no effect.
        seed: Chooses the matrix that is built.
        alist_order: ``bits_first``, as the format asks, or ``checks_first``. By default the matrix tells which.
        puncture: The positions, counted from 0, of bits that are not sent. ``n`` leaves them out.
    """

    # For each bit that is sent, its column of the matrix. None if all are sent in order.
    sent_positions: Tensor | None = None
    lifted: Lifted | None = None

    def __init__(
        self,
        length: int = 5000,
        rate: float = 0.5,
        alist: str | None = None,
        seed: int = 0,
        alist_order: str | None = None,
        puncture: list[int] | None = None,
    ) -> None:
        unsent: list[int] = []
        if alist is None:
            warn_if_changed(LDPC, "code.", "without code.alist", alist_order=alist_order)
            check_count("code.length", length, 4, MAX_LENGTH)
            checks = round(length * (1 - check_number("code.rate", rate, 0.01, 0.99)))
            checks = min(max(checks, 1), length - 1)
            self.parity_check = construct(length, checks, check_count("code.seed", seed, 0, 2**32 - 1))
        else:
            reason = "beside code.alist, which gives the matrix"
            warn_if_changed(LDPC, "code.", reason, length=length, rate=rate, seed=seed)
            order = alist_order and check_choice("code.alist_order", alist_order, ORDERS)
            self.parity_check, self.lifted, unsent = _read_matrix(alist, order)
            if self.lifted is not None:
                warn_if_changed(LDPC, "code.", "on a .qc file", alist_order=alist_order)

        self.n = self.parity_check.shape[1]
        if puncture is not None:
            unsent += [check_count("code.puncture", position, 0, self.n - 1) for position in puncture]
        if unsent:
            self.sent_positions = torch.from_numpy(np.setdiff1d(np.arange(self.n), unsent))
            self.n = len(self.sent_positions)
            if self.n < self.k:
                raise SettingError(f"code.puncture leaves {self.n} bits for a message of {self.k}: puncture fewer")

    @property
    def k(self) -> int:  # type: ignore[override]
        """The bits of a message."""
        return len(self.message_positions)

    @functools.cached_property
    def message_positions(self) -> Tensor:
        """The columns of the matrix that hold the message."""
        _, pivots = self._echelon
        free = np.setdiff1d(np.arange(self.parity_check.shape[1]), pivots)
        if not len(free):
            raise SettingError("code.alist has as many independent checks as bits, so no message fits: use another")
        return torch.from_numpy(free)

    @exact
    def encode(self, messages: Tensor) -> Tensor:
        """``(..., k)`` zeros and ones to ``(..., n)`` codewords, as uint8."""
        check_kind("messages", messages, Tensor, "torch.as_tensor(messages)")
        if messages.shape[-1] != self.k:
            raise SettingError(f"messages must have {self.k} bits on the last axis, got {tuple(messages.shape)}")
        check_bits("messages", messages)
        codewords = torch.from_numpy(self._complete(messages.reshape(-1, self.k).cpu().numpy()))
        if self.sent_positions is not None:
            codewords = codewords[:, self.sent_positions]
        return codewords.reshape(*messages.shape[:-1], self.n).to(messages.device)

    def decode(self, llr: Tensor) -> Tensor:
        """``(..., n)`` LLRs to the ``(..., k)`` LLRs of the messages, by up to 50 layered sum-product iterations.

        `Decoder` offers other rules and schedules. A simulation uses the `Decoder` that it is given.
        """
        posterior = self._decoded(llr).llr[:, self.message_positions.to(llr.device)]
        return posterior.reshape(*llr.shape[:-1], self.k)

    def extrinsic(self, llr: Tensor) -> Tensor:
        """What the other bits say of each bit, ``(..., n)``, after the iterations of `decode`."""
        return self._decoded(llr).extrinsic.reshape(llr.shape)

    def _decoded(self, llr: Tensor) -> Decoded:
        check_kind("llr", llr, Tensor, "torch.as_tensor(llr)")
        if llr.shape[-1:] != (self.n,):
            raise SettingError(f"llr must have {self.n} values on the last axis, got {tuple(llr.shape)}")
        return Decoder(_ITERATIONS, "layered")(self, llr.reshape(-1, self.n))

    def _complete(self, messages: NDArray) -> NDArray:
        """A bit for each column of the matrix."""
        rows, pivots = self._echelon
        spread = np.zeros((len(messages), 64 * rows.shape[1]), np.uint8)
        spread[:, self.message_positions.numpy()] = messages
        packed = np.packbits(spread, axis=1, bitorder="little")
        launch(gf2.complete, len(packed), rows, pivots, packed.view("<u8"))
        return np.unpackbits(packed, axis=1, count=self.parity_check.shape[1], bitorder="little")

    def write_alist(self, path: str | Path) -> None:
        write_alist(path, self.parity_check)

    @functools.cached_property
    def _echelon(self) -> tuple[NDArray, NDArray]:
        return gf2.echelon(self.parity_check)


def _read_matrix(path: str, order: str | None) -> tuple[csr_array, Lifted | None, list[int]]:
    """A file's matrix, its blocks if it has any, and the bits that are not sent.

    The format that the name suggests is tried first. If the file fits neither, the fault in that one is reported.
    """

    def as_alist() -> tuple[csr_array, Lifted | None, list[int]]:
        return read_alist(path, order), None, []

    def as_qc() -> tuple[csr_array, Lifted | None, list[int]]:
        blocks, unsent = read_qc(path)
        return blocks.matrix(), blocks, unsent

    is_named_qc = ".qc" in Path(str(path).lower()).suffixes
    suggested, other = (as_qc, as_alist) if is_named_qc else (as_alist, as_qc)
    try:
        return suggested()
    except SettingError:
        with contextlib.suppress(SettingError):
            return other()
        raise
