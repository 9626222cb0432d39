"""Keeping the signal's arithmetic right under torch's casts, autocast and compiler."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, Self, TypeVar

import torch
from torch import Tensor, nn

from .described import Described

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def exact(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run the function as it is written: outside autocast, and outside ``torch.compile``.

    bfloat16 rounds at -50 dB, and the detectors subtract nearly equal numbers. The compiler can trace neither Numba's
    kernels nor all of complex arithmetic. A network's own layers are still cast and compiled.
    """

    def uncast(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for device in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device):
                with torch.autocast(device, enabled=False):
                    return uncast(*arguments, **options)
        return function(*arguments, **options)

    def copied(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return _without_views(uncast(*arguments, **options))

    @functools.wraps(function)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        # Disabling imports the compiler, which takes a second, so it waits until the compiler is at work.
        if _is_watched():
            return torch.compiler.disable(copied)(*arguments, **options)
        return uncast(*arguments, **options)

    # The compiler counts its recompilations for each code object, and warns at eight.
    guarded.__code__ = guarded.__code__.replace(co_name=function.__name__)  # type: ignore[attr-defined]
    return guarded


def _is_watched() -> bool:
    """Whether ``torch.compile`` is tracing this call, or would trace the next."""
    return torch.compiler.is_compiling() or bool(torch._C._dynamo.eval_frame.get_eval_frame_callback())


def _without_views(value: Any) -> Any:
    """The compiler fails on a complex view of a real tensor, or the reverse, so it is handed copies."""
    if isinstance(value, Tensor):
        return value.clone() if value._base is not None and value._base.dtype != value.dtype else value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value)]
        return dataclasses.replace(value, **{name: _without_views(getattr(value, name)) for name in names})
    return tuple(map(_without_views, value)) if type(value) is tuple else value


class RealModule(Described, nn.Module):
    """A module with real weights that works on complex signals: ``.to(torch.complex128)`` means ``.double()``."""

    def _apply(self, convert: Callable[[Tensor], Tensor], *arguments: Any, **options: Any) -> Self:  # type: ignore[override]
        def keep_real(tensor: Tensor) -> Tensor:
            converted = convert(tensor)
            return converted.real.contiguous() if converted.is_complex() and not tensor.is_complex() else converted

        return super()._apply(keep_real, *arguments, **options)
