from pathlib import Path

import pytest

from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.sweeps._plan import plan


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        ("train +model.momentum=0.5", ["model.momentum of model=otwnet"]),
        ("train +model.weigth_decay=0,1", ["Did you mean weight_decay?"]),
        ("train +lr=1 +early_stopping.patiense=1", ["model.lr?", "mean patience?"]),
        ("train model=otwnet,mlp +model.window=3", ["model.window of model=mlp"]),
        ("train logger=csv +logger.project=a", ["logger.project"]),
        ("knn +model.lr=1", ["the key model,"]),
        ("train +width=8 model.hidden_sizes=[${width}]", []),
        ("train model=sliding_otwnet +model.label_smoothing=0.1 +trainer.max_steps=1", []),
        ("train logger=tensorboard +logger.version=a +callbacks.a._target_=b.C", []),
        ("train experiment=paper_motestrain data=GunPoint", []),
    ],
)
def test_a_key_that_nothing_reads_is_named_once(caplog, line, phrases):
    command, *arguments = line.split()
    composer = Composer(COMMANDS[command])
    overrides = composer.prepare(arguments)
    assert all(job.config for job in plan(composer, composer.sweep_config(overrides), overrides))
    assert len(caplog.messages) == len(phrases)
    for phrase in phrases:
        assert phrase in caplog.text


def test_hydras_keys_that_do_nothing_here(otwnet):
    outcome = otwnet("report", "runs=nowhere", "hydra.job.chdir=true", "hydra/launcher=basic")
    outcome.refused("Nothing reads the key hydra.job.chdir", "hydra/launcher has no effect")


def test_a_file_of_the_users_must_be_whole_or_build_on_one_of_ours(train, no_plots):
    Path("mine/model").mkdir(parents=True)
    keys = "name: narrow\nlayer: DTWLayer\nhidden_sizes: [4]\n"
    Path("mine/model/narrow.yaml").write_text(keys)
    train("--config-dir=mine", "model=narrow").refused("lacks model.band", "defaults: [")
    Path("mine/model/narrow.yaml").write_text(f"defaults: [dtwnet, _self_]\n{keys}")
    train("--config-dir=mine", "model=narrow").succeeded()
