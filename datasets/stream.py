"""The endless stream of random frames, by itself and for Lightning."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from pytorch_lightning import LightningDataModule
from torch import Generator
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from otsm_torch.link.frames import Draws
from otsm_torch.link.link import Link
from otsm_torch.support.errors import check_count
from otsm_torch.support.seeding import Purpose, generator_for

_VALIDATION_BATCHES = 16


class FrameStream(IterableDataset[Draws]):
    """Endless batches of the random parts of frames. The link that trains applies its window to them.

    Load it with ``batch_size=None``. Workers take its batches in turn, so their number changes nothing.

    Example:
        >>> next(iter(FrameStream(Link(), batch_size=8))).noise.shape
        torch.Size([8, 256])

    Args:
        link: Gives the sizes and the distributions.
        batch_size: Frames in a batch.
        snr_db: Each frame's SNR is uniform between these two.
        seed: With ``epoch`` and ``rank``, it fixes every draw.
        epoch: Each has draws of its own.
        rank: So has each process.
        validation: Draws that neither training nor any measurement sees.
        frames: If given, batches are picked from these frames, and only the SNR is drawn.
    """

    def __init__(
        self,
        link: Link,
        batch_size: int = 64,
        snr_db: tuple[float, float] = (10, 20),
        seed: int = 0,
        epoch: int = 0,
        rank: int = 0,
        validation: bool = False,
        frames: Draws | None = None,
    ) -> None:
        self.link = link
        self.batch_size = check_count("batch_size", batch_size)
        self.snr_db = snr_db
        self.frames = frames
        self._purpose = Purpose.VALIDATION if validation else Purpose.TRAINING
        self._key = seed, epoch, rank

    def __iter__(self) -> Iterator[Draws]:
        worker = get_worker_info()
        for number in itertools.count(worker.id, worker.num_workers) if worker else itertools.count():
            yield self._batch(generator_for(self._purpose, *self._key, batch=number))

    def _batch(self, generator: Generator) -> Draws:
        snr_db = torch.empty(self.batch_size, device="cpu").uniform_(*self.snr_db, generator=generator)
        if self.frames is None:
            return self.link.draw(self.batch_size, snr_db, generator)
        chosen = torch.randint(len(self.frames.bits), (self.batch_size,), generator=generator)
        return self.frames.map(lambda field: field[chosen])._replace(snr_db=snr_db)


class FrameDataModule(LightningDataModule):
    """New training draws for each epoch and process, and the same validation draws every time.

    The stream is endless, so give the trainer ``limit_train_batches``, the length of an epoch.

    Example:
        >>> next(iter(FrameDataModule(Link(), batch_size=8).train_dataloader())).bits.shape
        torch.Size([8, 512])

    Args:
        link: Gives the sizes and the distributions.
        batch_size: Frames a step in each process. By default the `LinkModule`'s ``training.batch_size``, or 64.
        snr_db: Each frame's SNR is uniform between these two. A `LinkModule` adds it, as an offset, to the SNR that
            it trains at, and by default gets its own ``training.snr_spread_db``. Any other module gets 10 to 20 dB.
        seed: Fixes every draw. By default the `LinkModule`'s, or 0.
        frames: Train on these in place of fresh draws. Validation and test draws stay fresh.
    """

    def __init__(
        self,
        link: Link,
        batch_size: int | None = None,
        snr_db: tuple[float, float] | None = None,
        seed: int | None = None,
        frames: Draws | None = None,
    ) -> None:
        super().__init__()
        self._link = link
        self._frames = frames
        self._given = {"batch_size": batch_size, "snr_db": snr_db, "seed": seed}

    def train_dataloader(self) -> DataLoader:
        return DataLoader(_Batches(self._training), batch_size=None)

    def val_dataloader(self) -> DataLoader:
        return DataLoader(_Batches(self._validation), batch_size=None)

    def test_dataloader(self) -> DataLoader:
        return DataLoader(_Batches(partial(self._validation, epoch=1)), batch_size=None)

    def _stream(self, **options: Any) -> FrameStream:
        settings: dict[str, Any] = {}
        if self.trainer:
            settings |= getattr(self.trainer.lightning_module, "stream_settings", {})
            settings["rank"] = self.trainer.global_rank
        settings |= {name: value for name, value in self._given.items() if value is not None}
        return FrameStream(self._link, **settings, **options)

    def _training(self) -> Iterator[Draws]:
        epoch = self.trainer.current_epoch if self.trainer else 0
        stream = self._stream(epoch=epoch, frames=self._frames)
        yield from itertools.islice(stream, self._batches_done(), None)

    def _batches_done(self) -> int:
        """In this epoch. There are some only when going on from the middle of one."""
        if not self.trainer:
            return 0
        batches_a_step = self.trainer.accumulate_grad_batches
        steps_done = self.trainer.global_step
        if self.trainer.num_training_batches < math.inf:
            steps_done %= math.ceil(self.trainer.num_training_batches / batches_a_step)
        return steps_done * batches_a_step

    def _validation(self, epoch: int = 0) -> Iterator[Draws]:
        """Epoch 0 of the held-out stream validates, and epoch 1 tests."""
        return itertools.islice(self._stream(epoch=epoch, validation=True), _VALIDATION_BATCHES)


class _Batches(IterableDataset[Draws]):
    """Asks for its batches anew at each pass, when the trainer's epoch is known."""

    def __init__(self, batches: Callable[[], Iterator[Draws]]) -> None:
        self._batches = batches

    def __iter__(self) -> Iterator[Draws]:
        return self._batches()
