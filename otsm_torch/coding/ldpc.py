"""An LDPC code and its systematic encoder."""

import functools
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..errors import SettingError, check_bits, check_choice, check_count, check_number
from ..idle import warn_if_changed
from ..kernels import gf2
from ..kernels.launch import launch
from ..precision import exact
from .alist import MAX_LENGTH, ORDERS, read_alist, write_alist
from .base import Code
from .construction import construct


class LDPC(Code):
    """A binary code given by its parity checks, which need not be independent: k = n - rank.

    Args:
        length: n, the bits of a codeword.
        rate: The design rate, 1 - checks / length.
        alist: A file to take the matrix from. ``length``, ``rate`` and ``seed`` then have no effect.
        seed: Chooses the matrix that is built.
        alist_order: ``bits_first``, as the format asks, or ``checks_first``. By default the matrix tells which.
    """

    def __init__(
        self,
        length: int = 5000,
        rate: float = 0.5,
        alist: str | None = None,
        seed: int = 0,
        alist_order: str | None = None,
    ) -> None:
        if alist is None:
            warn_if_changed(LDPC, "code.", "without code.alist", alist_order=alist_order)
            check_count("code.length", length, 4, MAX_LENGTH)
            checks = min(max(round(length * (1 - check_number("code.rate", rate, 0.01, 0.99))), 1), length - 1)
            self.parity_check = construct(length, checks, check_count("code.seed", seed, 0, 2**32 - 1))
        else:
            warn_if_changed(
                LDPC, "code.", "beside code.alist, which gives the matrix", length=length, rate=rate, seed=seed
            )
            self.parity_check = read_alist(alist, alist_order and check_choice("code.alist_order", alist_order, ORDERS))
        self.n = self.parity_check.shape[1]

    @property
    def k(self) -> int:  # type: ignore[override]
        """The bits of a message."""
        return len(self.message_positions)

    @functools.cached_property
    def message_positions(self) -> Tensor:
        """Where a codeword holds its message."""
        free = np.setdiff1d(np.arange(self.n), self._echelon[1])
        if not len(free):
            raise SettingError("code.alist has as many independent checks as bits, so no message fits: use another")
        return torch.from_numpy(free)

    @exact
    def encode(self, messages: Tensor) -> Tensor:
        """``(..., k)`` zeros and ones to ``(..., n)`` codewords, as uint8."""
        if messages.shape[-1] != self.k:
            raise SettingError(f"messages must have {self.k} bits on the last axis, got {tuple(messages.shape)}")
        check_bits("messages", messages)
        rows, pivots = self._echelon
        spread = np.zeros((messages.numel() // self.k, 64 * rows.shape[1]), np.uint8)
        spread[:, self.message_positions.numpy()] = messages.reshape(-1, self.k).cpu().numpy()
        packed = np.packbits(spread, axis=1, bitorder="little")
        launch(gf2.complete, len(packed), rows, pivots, packed.view("<u8"))
        codewords = np.unpackbits(packed, axis=1, count=self.n, bitorder="little")
        return torch.from_numpy(codewords).view(*messages.shape[:-1], self.n).to(messages.device)

    def write_alist(self, path: str | Path) -> None:
        write_alist(path, self.parity_check)

    @functools.cached_property
    def _echelon(self) -> tuple[NDArray, NDArray]:
        return gf2.echelon(self.parity_check)
