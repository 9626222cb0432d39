"""Differentiable OTSM links with learned windows and neural detectors.

The public names are those of this module, of ``otsm_torch.models`` and of ``otsm_torch.datasets``.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# In a checkout, models/, datasets/ and configs/ lie beside the package and not inside it.
if not (Path(__file__).parent / "models").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # torch takes seconds to import, and `otsm --help` has no use for it.
    def __getattr__(name: str) -> Any:
        if name in ("models", "datasets"):
            return importlib.import_module(f".{name}", __name__)
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("._public", __name__)
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "datasets", "models"]
