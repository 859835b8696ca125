import numpy as np
import psutil
import pytest
import torch

from otwnet.data import FileDataModule, _room
from otwnet.data.reading import _pipeline
from otwnet.data.sets import _spool, _streaming


@pytest.fixture
def ragged(tmp_path):
    """Files of different widths and types, with gaps, and a rare class in the last."""
    random = np.random.default_rng(0)
    for number, (width, kind) in enumerate([(9, "f4"), (14, "f8"), (11, "f8")]):
        X = random.normal(size=(100, 2, width)).astype(kind)
        X[3, :, -2:] = X[5, 1, 4] = X[:, :, 13:] = np.nan
        y = np.where(np.arange(100) < 3 * (number == 2), "rare", f"class{number}")
        np.savez(tmp_path / f"{number}.npz", X=X, y=y)
    return tmp_path


def module(*paths, **options):
    data = FileDataModule(*paths, axes="NCT", files_are="series", **options)
    data.setup()
    return data


@pytest.mark.parametrize("unequal", ["auto", "pad"])
def test_streamed_batches_are_those_from_memory(ragged, unequal):
    options = {"val_fraction": 0.2, "scale": "standard", "unequal": unequal}
    disk, memory = (module(ragged, ragged / "0.npz", stream=s, **options) for s in (True, False))
    assert not isinstance(disk.train.x, torch.Tensor) and disk.train.x.shape == memory.train.x.shape
    for loader in ("train_dataloader", "val_dataloader", "test_dataloader"):
        torch.testing.assert_close(*(list(getattr(data, loader)()) for data in (disk, memory)))
    torch.testing.assert_close(disk.train.x[7], memory.train.x[7])
    np.testing.assert_allclose(disk.test.x.numpy(), memory.test.x.numpy(), atol=1e-5)


def test_auto_moves_to_disk_when_the_memory_runs_out(ragged, monkeypatch):
    memory = module(ragged)
    monkeypatch.setattr(_streaming, "free_memory", lambda: 6e5)  # enough for two of the files
    disk = module(ragged)
    assert isinstance(memory.train.x, torch.Tensor) and not isinstance(disk.train.x, torch.Tensor)
    torch.testing.assert_close(disk.train.x[:], memory.train.x)
    assert sorted(path.name for path in ragged.iterdir()) == ["0.npz", "1.npz", "2.npz"]


def test_the_sample_has_every_class_and_the_longest_series(ragged, monkeypatch):
    monkeypatch.setattr(_spool, "SAMPLE_SERIES", 60)
    data = module(ragged, stream=True)
    counts = data.train.y[data.dataset.train.sample(0)].bincount()
    np.testing.assert_allclose(counts, [20, 20, 20, 3], atol=1)
    assert data.preprocessor.length == 13


def test_the_digest_follows_the_values(ragged):
    before = module(ragged, stream=True).dataset.train.digest()
    assert module(ragged, stream=True).dataset.train.digest() == before
    arrays = dict(np.load(ragged / "1.npz"))
    arrays["X"][50, 0, 0] += 1
    np.savez(ragged / "1.npz", **arrays)
    assert module(ragged, stream=True).dataset.train.digest() != before


def test_series_with_a_label_file_need_not_be_held(tmp_path, monkeypatch):
    monkeypatch.setattr(_pipeline, "KEPT_BYTES", 0)
    X = np.random.default_rng(0).normal(size=(30, 1, 8))
    for number, part in enumerate(np.split(X, 3)):
        np.save(tmp_path / f"X{number}.npy", part)
    np.save(tmp_path / "y.npy", y := np.arange(30) % 4)
    data = module(tmp_path / "X*.npy", train_labels=tmp_path / "y.npy", stream=True)
    np.testing.assert_allclose(data.train.x[:], X, atol=1e-6)
    np.testing.assert_array_equal(data.train.y, y)


V2 = {"proc/self/cgroup": "0::/job/step\n", "job/step/memory.max": "max\n"}
V2 |= {"job/memory.max": "900\n", "job/memory.current": "500\n"}
V2 |= {"job/memory.stat": "anon 400\ninactive_file 70\nactive_file 30\n"}
V1 = {"proc/self/cgroup": "5:cpu:/\n4:memory:/job\n", "memory/job/memory.usage_in_bytes": "200\n"}
V1 |= {"memory/job/memory.limit_in_bytes": "900\n"}
ULIMIT = {
    "proc/self/limits": "Max address space  5000  5000\n",
    "proc/self/status": "VmSize:\t1 kB",
}


@pytest.mark.parametrize(("files", "free"), [({}, 8192), (V2, 500), (V1, 700), (ULIMIT, 3976)])
def test_free_memory_is_within_every_limit(tmp_path, monkeypatch, files, free):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = psutil.virtual_memory()._replace(available=8192)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
    monkeypatch.setattr(_room, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(_room, "_CGROUPS", tmp_path)
    assert _room.free_memory() == free
