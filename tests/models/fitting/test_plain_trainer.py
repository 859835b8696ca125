"""The module and a DataModule in the user's own script."""

import csv

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import CSVLogger

import otwnet


def test_a_plain_trainer_logs_checkpoints_tests_and_predicts(tmp_path):
    data = otwnet.data.SyntheticDataModule("synthetic1", val_fraction=0.2)
    module = otwnet.OTWNetModule("mlp", data, hidden_sizes=[4])
    trainer = lightning.Trainer(max_epochs=2, accelerator="cpu", logger=CSVLogger(tmp_path))
    trainer.fit(module, data)
    (scores,) = trainer.test(module, data)
    answers = torch.cat(trainer.predict(module, data.test_dataloader()))
    assert scores["test_accuracy"] == (answers.argmax(1) == data.test.y).float().mean()

    path = trainer.checkpoint_callback.best_model_path
    np.testing.assert_allclose(otwnet.load(path).predict_proba(data.test.x), answers, atol=1e-5)
    again = otwnet.OTWNetModule.load_from_checkpoint(path, model="mlp", data=data, hidden_sizes=[4])
    assert torch.equal(again(data.test.x), module(data.test.x))
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        logged = list(csv.DictReader(file))
    for name in ("train_loss", "train_accuracy", "val_loss"):
        assert [row["epoch"] for row in logged if row[name]] == ["0", "1"]
