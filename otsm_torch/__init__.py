"""Differentiable OTSM links with learned windows and neural detectors."""

from pathlib import Path

# In a checkout, models/, datasets/ and configs/ lie beside the package and not inside it.
if not (Path(__file__).parent / "models").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
