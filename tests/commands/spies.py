"""DataModules for `data._target_`, which is how a test gets its code into other processes."""

import atexit
import os
import sys
from pathlib import Path

import torch

from otwnet.data import UCRDataModule


class Faulty(UCRDataModule):
    """With seed 13 it raises until a file says otherwise; with seed 66 it ends its process."""

    def setup(self, stage=None):
        if self.options.seed == 13 and not Path("mended").exists():
            raise ZeroDivisionError("unlucky")
        if self.options.seed == 66:
            os._exit(3)
        super().setup(stage)


def _note_threads():
    names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    Path(f"threads-{os.environ['RANK']}.txt").write_text("".join(names))


if "RANK" in os.environ:
    atexit.register(_note_threads)  # before otwnet's own handler, so it runs after that


class Watched(UCRDataModule):
    """In a distributed run, records each process's weights and the files that it writes."""

    def setup(self, stage=None):
        if "RANK" in os.environ and self.train is None:
            sys.addaudithook(self._note_write)
        super().setup(stage)
        if stage == "fit":
            self._save("start")

    def teardown(self, stage):
        if stage == "test":
            self._save("end")

    def on_before_batch_transfer(self, batch, _):
        is_due = self.trainer.global_rank == 1 and self.trainer.current_epoch == 2
        if is_due and Path("die-in-epoch-2").exists():
            os._exit(3)
        return batch

    def _save(self, moment):
        if self.trainer.world_size > 1:
            weights = self.trainer.lightning_module.state_dict()
            torch.save({"state_dict": weights}, f"{moment}-{self.trainer.global_rank}.pt")

    @staticmethod
    def _note_write(event, details):
        if event == "os.rename" and Path(details[1]).parts[0] == "run":
            with Path(f"written-{os.environ['RANK']}.txt").open("a") as notes:
                print(Path(details[1]).name, file=notes)
