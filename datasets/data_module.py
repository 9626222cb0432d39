"""The stream of frames, for Lightning."""

import itertools
from collections.abc import Callable, Iterator

from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, IterableDataset

from otsm_torch.frames import Draws
from otsm_torch.link import Link

from .stream import FrameStream

_VALIDATION_BATCHES = 16


class FrameDataModule(LightningDataModule):
    """New training draws for each epoch and process, and the same validation draws every time.

    The stream is endless, so give the trainer ``limit_train_batches``, the length of an epoch.

    Args:
        link: Gives the sizes and the distributions.
        batch_size: Frames a step in each process.
        snr_db: Each frame's SNR is uniform between these two.
        seed: Fixes every draw.
        frames: Train on these in place of fresh draws. Validation draws stay fresh.
    """

    def __init__(
        self,
        link: Link,
        batch_size: int = 64,
        snr_db: tuple[float, float] = (10, 20),
        seed: int = 0,
        frames: Draws | None = None,
    ) -> None:
        super().__init__()
        self._stream = link, batch_size, snr_db, seed
        self._frames = frames

    def train_dataloader(self) -> DataLoader:
        return DataLoader(_Batches(self._training), batch_size=None)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(_Batches(self._validation), batch_size=None)

    def _training(self) -> Iterator[Draws]:
        epoch, rank = (self.trainer.current_epoch, self.trainer.global_rank) if self.trainer else (0, 0)
        done = 0  # More only when going on from the middle of an epoch.
        if (trainer := self.trainer) and trainer.accumulate_grad_batches == 1:
            done = int(trainer.global_step % trainer.num_training_batches)
        stream = FrameStream(*self._stream, epoch=epoch, rank=rank, frames=self._frames)
        yield from itertools.islice(stream, done, None)

    def _validation(self) -> Iterator[Draws]:
        stream = FrameStream(*self._stream, rank=self.trainer.global_rank if self.trainer else 0, validation=True)
        return itertools.islice(stream, _VALIDATION_BATCHES)


class _Batches(IterableDataset[Draws]):
    """Asks for its batches anew at each pass, when the trainer's epoch is known."""

    def __init__(self, batches: Callable[[], Iterator[Draws]]) -> None:
        self._batches = batches

    def __iter__(self) -> Iterator[Draws]:
        return self._batches()
