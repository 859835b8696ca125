"""Adds tiny stored data of the present format, with what each gives. It never replaces any.

Run `python -m tests.release.make_fixtures` when a format is new, and commit what it writes.
"""

import contextlib
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import torch

from otwnet import estimators, load, nn
from otwnet.commands import main
from otwnet.models._checkpoint import FORMAT_VERSION
from tests.commands import interrupted

FOLDER = Path(__file__).parent
TINY = {
    "otwnet": {"hidden_sizes": [6, 4], "beta": 0.5, "waste_cost": 2.0},
    "dtwnet": {"hidden_sizes": [4, 4]},
    "softdtwnet": {"hidden_sizes": [4, 4]},
    "mlp": {"hidden_sizes": [4, 4]},
    "sliding_otwnet": {"hidden_sizes": [64]},
    "otw_ensemble": {"hidden_sizes": [32], "trees": 5},
}
EPOCHS = {"otw_ensemble": None}
LAYERS = {
    "OTWLayer": {"num_prototypes": 4, "window": [2, 0.5], "beta": 0.5, "split_sign": True},
    "DTWLayer": {"num_prototypes": 3, "band": 4},
    "SoftDTWLayer": {"num_prototypes": 3, "gamma": 0.5, "divergence": True},
    "SlidingOTWLayer": {"num_prototypes": 384, "taps": 3},  # a group for each recipe of the plan
}
_FILES = ["data=files", "data.train=series.csv", "data.test=series.csv", "logger=none"]
_SWEEP = ["train", "-m", *_FILES, "seed=0,1", "trainer.max_epochs=4", "checkpoint_seconds=0"]
COMMANDS = {
    "run": ["train", *_FILES, "model=mlp", "model.hidden_sizes=[4]", "trainer.max_epochs=3"],
    "sweep": [*_SWEEP, "model=otwnet", "model.hidden_sizes=[4,4]"],
    "sliding_sweep": [*_SWEEP, "model=sliding_otwnet", "model.hidden_sizes=[32]"],
    "synthetic": ["train", "model=mlp", "model.hidden_sizes=[1]", "data=synthetic1",
                  "trainer.max_epochs=1", "logger=none"],
    "knn": ["knn", "data=GunPoint", "distance=dtw", "band=2"],
    "cluster": ["cluster", "data=GunPoint", "max_series=12"],
}  # fmt: skip
CUT_AT_STEP = 7  # the third of the second job

_random = np.random.default_rng(0)
X, NEW = _random.normal(5, 2, (9, 2, 24)), _random.normal(5, 2, (3, 2, 19)).round(2)
Y = ["a", "B", "é"] * 3
PREPROCESSING = {"scale": "standard", "unequal": "resample"}


def write_json(path, **content):
    path.with_suffix(".json").write_text(json.dumps(content) + "\n")


def with_lengths_and_offset():
    """Series whose target lies in their length, on a level that float32 cannot resolve."""
    lengths = np.arange(30) // 2 + 10
    return [1e8 + _random.normal(size=length).round(2) for length in lengths], 0.5 * lengths


def make_checkpoints(folder):
    odd, targets = with_lengths_and_offset()
    for name, settings in TINY.items():
        options = {"model_params": settings, "random_state": 0, "max_epochs": EPOCHS.get(name, 5)}
        path = folder / f"{name}.ckpt"
        estimators.OTWNetClassifier(name, **options, **PREPROCESSING).fit(X, Y).save(path)
        model = load(path)
        answers = {"probabilities": model.predict_proba(NEW), "novelty": model.novelty(NEW)}
        answers = {key: value.tolist() for key, value in answers.items()}
        write_json(path, X=NEW.tolist(), classes=model.classes_.tolist(), **answers)
        if name in ("otwnet", "sliding_otwnet", "otw_ensemble"):
            path, new = folder / f"{name}_regression.ckpt", [one.tolist() for one in odd[::12]]
            estimators.OTWNetRegressor(name, **options).fit(odd, targets).save(path)
            write_json(path, X=new, predictions=load(path).predict(new).tolist())


def make_layers(folder):
    x = torch.tensor(X[:2].round(2), dtype=torch.float32)
    for name, options in LAYERS.items():
        options = {"length": 24, "channels": 2, **options}
        layer = getattr(nn, name)(**options)
        layer.initialize(torch.tensor(X[2:], dtype=torch.float32))
        torch.save(layer.state_dict(), folder / f"{name}.pt")
        output = layer(x).detach().double().numpy().round(5).tolist()
        write_json(folder / name, options=options, X=X[:2].round(2).tolist(), output=output)


def make_estimators(folder):
    fitted = {
        name: estimators.OTWNetClassifier(
            name,
            model_params=settings,
            max_epochs=EPOCHS.get(name, 5),
            random_state=0,
            **PREPROCESSING,
        )
        for name, settings in TINY.items()
    }
    fitted["neighbours"] = estimators.KNeighborsOTWClassifier(3, **PREPROCESSING)
    fitted["clustering"] = estimators.OTWClustering(3, **PREPROCESSING)
    seeded = {"random_state": 0, **PREPROCESSING}
    fitted["sliding_clustering"] = estimators.OTWClustering(3, distance="sliding", **seeded)
    fitted["transformer"] = estimators.SlidingOTWTransformer(32, **seeded)
    fitted["regressor"] = estimators.OTWNetRegressor(hidden_sizes=[32], **seeded)
    for name, estimator in fitted.items():
        estimator.fit(X, X.mean((1, 2)) if name == "regressor" else Y)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(estimator))
        methods = [
            one for one in ("predict", "predict_proba", "transform") if hasattr(estimator, one)
        ]
        attributes = [one for one in ("classes_", "labels_", "window_") if hasattr(estimator, one)]
        write_json(
            folder / name,
            X=NEW.tolist(),
            methods={one: getattr(estimator, one)(NEW).tolist() for one in methods},
            attributes={one: np.asarray(getattr(estimator, one)).tolist() for one in attributes},
        )


def make_runs(folder):
    with contextlib.chdir(folder):
        np.savetxt("series.csv", np.c_[np.arange(9) % 3, X[:, 0]], "%.3g", ",")
        write_json(Path("commands"), **COMMANDS)
        for name, command in COMMANDS.items():
            if "-m" in command:
                interrupted.run([*command[1:], f"output_dir={name}"], moment=("step", CUT_AT_STEP))
            else:
                assert main([*command, f"output_dir={name}"]) == 0
        for unread in ("stderr", "**/*.png", "**/.lock"):
            for path in Path().glob(unread):
                path.unlink()


if __name__ == "__main__":
    torch.manual_seed(0)
    for make in (make_checkpoints, make_layers, make_estimators, make_runs):
        target = FOLDER / make.__name__.removeprefix("make_") / f"v{FORMAT_VERSION}"
        if not target.exists():
            target.mkdir(parents=True)
            try:
                make(target)
            except BaseException:
                shutil.rmtree(target)
                raise
