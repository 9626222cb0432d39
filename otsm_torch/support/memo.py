"""Keeping a result for as long as the weights that it rests on stay the same."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import torch
from torch import nn

Result = TypeVar("Result")
_MOST_KEPT = 32


def state_of(modules: Iterable[nn.Module | None]) -> tuple[Hashable, ...]:
    """A value that changes with the modules' weights and buffers, with their precision, and with their parts."""
    state: list[Hashable] = []
    for module in modules:
        for part in () if module is None else module.modules():
            state.append(id(part))
            for tensor in (*part.parameters(recurse=False), *part.buffers(recurse=False)):
                state.append((tensor.device, tensor.dtype, bytes_of(tensor)))
    return tuple(state)


def bytes_of(tensor: torch.Tensor) -> bytes:
    """Its values, for a digest or a key. A tensor on the meta device has none."""
    if tensor.is_meta or not tensor.numel():
        return b""
    return tensor.detach().cpu().resolve_conj().contiguous().view(-1).view(torch.uint8).numpy().tobytes()


def needs_gradient(modules: Iterable[nn.Module | None]) -> bool:
    """Whether a result that is worked out from these modules must now carry a gradient."""
    weights = (weight for module in modules if module is not None for weight in module.parameters())
    return torch.is_grad_enabled() and any(weight.requires_grad for weight in weights)


class Memo:
    """Results by name. Several threads may share one: at worst they work a result out twice."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Hashable, Any]] = {}

    def get(self, name: Hashable, modules: list[nn.Module | None], compute: Callable[[], Result]) -> Result:
        """``compute()``, which may depend on the weights of ``modules``. A result with a gradient is never kept."""
        if needs_gradient(modules):
            return compute()
        state = state_of(modules)
        kept = self._kept.get(name)
        if kept is not None and kept[0] == state:
            return kept[1]
        with torch.inference_mode(False), torch.no_grad():
            result = compute()
        if len(self._kept) >= _MOST_KEPT:
            self._kept = {}
        self._kept[name] = state, result
        return result

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return Memo, ()
