"""Small data, modules and Trainers."""

import lightning
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import otwnet
from tests.models.toy import bumps

SMALL = {"hidden_sizes": [8, 16], "lr": 0.01}


def tensors(count=24, seed=0):
    """Series `(count, 1, 24)` and their class indices."""
    X, labels = bumps(count, seed=seed)
    return torch.tensor(X[:, None], dtype=torch.float32), torch.tensor(labels == "late").long()


def loader(*columns, batch_size=8, **options):
    return DataLoader(TensorDataset(*(columns or tensors())), batch_size, **options)


def data(**options):
    return otwnet.data.ArrayDataModule(*bumps(24), *bumps(10, seed=1), **options)


def module(*arguments, kind=otwnet.OTWNetModule, **options):
    return kind("otwnet", *arguments, **SMALL | options)


def linear(outputs=2):
    torch.manual_seed(0)
    return nn.Sequential(nn.Flatten(), nn.Linear(24, outputs))


def trainer(max_epochs=8, **options):
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    return lightning.Trainer(max_epochs=max_epochs, accelerator="cpu", **quiet | options)


def fitted(model, *arguments, max_epochs=8, **options):
    (result := trainer(max_epochs, **options)).fit(model, *arguments)
    return result


def accuracy(model):
    x, y = tensors(seed=2)
    return (model(x).argmax(1) == y).float().mean()


def weights(model):
    return torch.cat([part.detach().flatten() for part in model.parameters()])


class Foreign(lightning.LightningDataModule):
    """Anybody's DataModule."""

    def __init__(self, batch_size=8):
        super().__init__()
        self.batch_size = batch_size

    def setup(self, stage):
        self.splits = [tensors(seed=seed) for seed in range(3)]

    def train_dataloader(self):
        return loader(*self.splits[0], batch_size=self.batch_size, shuffle=True)

    def val_dataloader(self):
        return loader(*self.splits[1])

    def test_dataloader(self):
        return loader(*self.splits[2])


class Leaking(Foreign):
    """Half of its training series are its test set."""

    def test_dataloader(self):
        return loader(*(column[:12] for column in self.splits[0]))
