import numpy as np
import pytest

from otwnet.commands import main
from tests.commands.support import QUICK, Outcome


def write_dataset(folder, seed, train=18, test=11):
    """Three overlapping classes, so that a model gets some test series wrong."""
    random = np.random.default_rng(seed)
    folder.mkdir()
    for split, count in (("TRAIN", train), ("TEST", test)):
        labels = np.arange(count) % 3
        series = random.normal(size=(count, 12)) + 0.6 * labels[:, None]
        table = np.column_stack([labels + 1, series])
        np.savetxt(folder / f"{folder.name}_{split}.tsv", table, "%.6g", "\t")


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    root = tmp_path_factory.mktemp("archive")
    for seed, name in enumerate(["Tiny", "Other", "Données 2"]):
        write_dataset(root / name, seed)
    return root


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch, archive):
    """Each test starts in an empty folder, as a user who is not logged in to W&B."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OTWNET_DATA", str(archive))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "RAY_ADDRESS", "HYDRA_FULL_ERROR"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def otwnet(capfd):
    """Run a command in this process."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capfd.readouterr())

    return run


@pytest.fixture
def train(otwnet):
    """`otwnet train` with a tiny model and dataset, into the folder `run`."""

    def run(*arguments):
        keys = {str(argument).partition("=")[0] for argument in arguments}
        kept = [default for default in QUICK if default.partition("=")[0] not in keys]
        return otwnet("train", *kept, *arguments)

    return run


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of the time of a tiny run."""
    monkeypatch.setattr("otwnet.commands.training._results._plot", lambda *_: None)
    monkeypatch.setattr("otwnet.reporting._report.plot_comparisons", lambda *_: {})
