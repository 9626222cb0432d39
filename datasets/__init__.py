"""Streams and files of frames. Import it as ``otsm_torch.datasets``, never by the bare name."""

from .data_module import FrameDataModule
from .export import FrameFile, export_frames
from .export import check_size as check_size
from .stream import FrameStream

__all__ = ["FrameDataModule", "FrameFile", "FrameStream", "export_frames"]
