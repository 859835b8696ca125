"""The one pass that fills the sums, with its progress bar and the file that it resumes from."""

import hashlib
import logging
import pickle
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor
from tqdm import tqdm

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet.data._room import has_disk_for
from otwnet.models.heads.large._sums import Sums

logger = logging.getLogger(__name__)

WORK_PER_SAVE = 20  # the sums can be hundreds of megabytes, so saving waits this many of its times
BAR = "Fitting: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def gather(sums: Sums, features_of: Callable[[Tensor], Tensor]) -> None:
    """Add all of this process's blocks to `sums`."""
    work = sums.work
    first, *others = work.each(sums.centre)
    if any(a.shape != first.shape or not a.allclose(first, 1e-2, 1e-2) for a in others):
        raise InputError(
            "The processes of this run have different series or prototypes. Give all of them the "
            "same files and settings."
        )
    saved = None
    if work.folder is not None and sums.held is None:
        saved = _Saved(sums, work.folder / f"sums_{work.rank}.ckpt")
        saved.restore()
    hidden = None if work.progress and work.rank == 0 else True  # None: outside a terminal
    blocks = range(sums.done, len(sums.blocks))
    for _ in tqdm(blocks, disable=hidden, bar_format=BAR, delay=2, leave=False, smoothing=0.05):
        sums.add(features_of)
        if saved:
            saved.save_if_due()


def discard_saved(folder: Path) -> None:
    """Remove what `gather` has left in `folder`, once the fitted model is safe."""
    # A process that is killed while it saves leaves a partial file.
    for file in (*folder.glob("sums_*.ckpt"), *folder.glob(".partial-*.ckpt")):
        file.unlink(missing_ok=True)


class _Saved:
    def __init__(self, sums: Sums, file: Path) -> None:
        self._sums, self._file = sums, file
        self._due = time.monotonic() + sums.work.seconds
        digest = hashlib.sha256(f"{sums.work.digest} {sums.work.size}".encode())
        for tensor in (sums.centre, *sums.problem):  # the centre stands for the prototypes
            if isinstance(tensor, Tensor):
                digest.update(tensor.contiguous().numpy().data)
        self._key = digest.hexdigest()

    def restore(self) -> None:
        if not self._file.exists():
            return
        try:
            stored = torch.load(self._file, weights_only=True, mmap=True)
        except (OSError, RuntimeError, pickle.UnpicklingError):
            stored = {}
        if stored.get("key") != self._key:
            logger.warning("%s is damaged or from another fit, so this starts anew.", self._file)
            return
        for own, tensor in zip(self._sums.state(), stored["state"], strict=True):
            own.copy_(tensor)
        self._sums.done = stored["done"]
        share = self._sums.done / len(self._sums.blocks)
        logger.info("Resuming from %s, at %.0f%% of the series.", self._file, 100 * share)

    def save_if_due(self) -> None:
        if (start := time.monotonic()) < self._due:
            return
        state = self._sums.state()
        if not has_disk_for(sum(tensor.nbytes for tensor in state), self._file.parent):
            logger.warning("The disk has no room for %s, so the fit goes on unsaved.", self._file)
            self._due = float("inf")
            return
        with atomic_path(self._file) as partial:
            torch.save({"key": self._key, "done": self._sums.done, "state": state}, partial)
        now = time.monotonic()
        self._due = now + max(self._sums.work.seconds, WORK_PER_SAVE * (now - start))
