"""Gray-labelled constellations with soft mapping and demapping."""

import math

import torch
from einops import rearrange
from torch import Tensor

from ..errors import check_bits, check_choice
from ..precision import exact
from .base import Mapping, all_labels, clip_prior, label_llrs, label_priors

_BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}


class Constellation(Mapping):
    """BPSK, 8-PSK, or square QAM as in TS 38.211, of unit mean power.

    Square QAM is two real alphabets, which take a label's bits in turn. They are demapped apart.

    Example:
        >>> Constellation("qpsk")(torch.tensor([0, 1]))
        tensor([0.7071-0.7071j])
    """

    symbols_per_label = 1

    def __init__(self, modulation: str = "qpsk") -> None:
        super().__init__()
        self.name = check_choice("modulation", modulation, _BITS)
        self.bits_per_label = _BITS[self.name]
        self.symmetry = {"bpsk": 2, "8psk": 8}.get(self.name, 4)
        self._axes = 1 if self.bits_per_label % 2 else 2
        self._depth = self.bits_per_label // self._axes
        # Plain numbers and not a buffer, so that no cast to a lower precision can round them.
        self._alphabet = _psk8() if self.name == "8psk" else _pam(self._depth, self._axes)

    @exact
    def forward(self, bits: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
        """``(..., symbols * bits_per_label)`` zeros and ones to symbols with parts of ``dtype``."""
        check_bits("bits", bits)
        if self._depth == 1:
            return self._from_parts((1 - 2 * bits.to(dtype)) * self._alphabet[0][0])
        digits = self._by_label(bits.long())
        index = sum(digit << place for place, digit in enumerate(reversed(digits.unbind())))
        return self._from_parts(torch.tensor(self._alphabet, dtype=dtype, device=bits.device)[index].flatten(-3))

    @exact
    def demap(self, estimate: Tensor, variance: Tensor, prior: Tensor | None = None) -> Tensor:
        if self._depth == 1:
            weighted = estimate * (4 * self._alphabet[0][0] / variance)
            return weighted.real if self._axes == 1 else torch.view_as_real(weighted).flatten(-2)
        llr = label_llrs(self._logits(estimate, variance, prior))
        llr = rearrange(llr, "depth ... symbol part -> ... (symbol depth part)")
        return llr if prior is None else llr - clip_prior(prior)

    @exact
    def moments(self, estimate: Tensor, variance: Tensor, prior: Tensor | None = None) -> tuple[Tensor, Tensor]:
        if self._depth == 1:
            llr = self.demap(estimate, variance)
            level = self._alphabet[0][0]
            soft = torch.tanh((llr if prior is None else llr + clip_prior(prior)) / 2)
            mean, spread = soft * level, (1 - soft.square()) * level**2
        else:
            logits = self._logits(estimate, variance, prior)
            chances, alphabet = logits.softmax(0), logits.new_tensor(self._alphabet)
            mean = torch.tensordot(chances, alphabet, dims=([0], [0]))
            energy = torch.tensordot(alphabet.square().sum(-1), chances, dims=1)
            mean, spread = mean.flatten(-3), (energy - mean.square().sum(-1)).clamp_min(0).flatten(-2)
        return self._from_parts(mean), spread if self._axes == 1 else spread[..., ::2] + spread[..., 1::2]

    @exact
    def evidence(self, estimate: Tensor, variance: Tensor) -> Tensor:
        if self._depth == 1:
            size = self.demap(estimate, variance).abs()
            return (size / 2 - torch.sigmoid(size).log()).sum(-1)
        return self._logits(estimate, variance, None).logsumexp(0).sum((-2, -1))

    def _logits(self, estimate: Tensor, variance: Tensor, prior: Tensor | None) -> Tensor:
        """(2 Re(a* estimate) - |a|²) / variance for each letter a: ``(letter, ..., symbol, axis)``."""
        precision = (1 / variance).expand(estimate.shape)
        parts = torch.view_as_real(estimate * precision).unflatten(-1, (self._axes, -1))
        alphabet = parts.new_tensor(self._alphabet)
        features = torch.stack([*parts.unbind(-1), torch.stack([precision] * self._axes, -1)])
        weights = torch.cat([2 * alphabet, -alphabet.square().sum(-1, keepdim=True)], -1)
        logits = torch.tensordot(weights, features, dims=1)
        return logits if prior is None else logits + label_priors(self._by_label(clip_prior(prior).to(logits)))

    def _by_label(self, bits: Tensor) -> Tensor:
        pattern = "... (symbol depth part) -> depth ... symbol part"
        return rearrange(bits, pattern, depth=self._depth, part=self._axes)

    def _from_parts(self, parts: Tensor) -> Tensor:
        if self.name == "bpsk":
            return torch.complex(parts, torch.zeros_like(parts))
        return torch.view_as_complex(parts.unflatten(-1, (-1, 2)).contiguous())


def _pam(depth: int, axes: int) -> list[list[float]]:
    """TS 38.211's levels: s₀(4 - s₁(2 - s₂)) for three bits, with s = 1 - 2·bit."""
    levels = []
    for label in all_labels(depth).tolist():
        level = 0
        for place, bit in enumerate(reversed(label)):
            level = (1 - 2 * bit) * (2**place - level)
        levels.append([level / math.sqrt(axes * (4**depth - 1) / 3)])
    return levels


def _psk8() -> list[list[float]]:
    angles = {step ^ (step >> 1): step * math.pi / 4 for step in range(8)}
    return [[math.cos(angles[label]), math.sin(angles[label])] for label in range(8)]
