"""Streams and files of frames. Import it as ``otsm_torch.datasets``, never by the bare name."""

from .export import FrameFile, export_frames
from .stream import FrameDataModule, FrameStream

__all__ = ["FrameDataModule", "FrameFile", "FrameStream", "export_frames"]
