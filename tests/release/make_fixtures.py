"""Adds tiny stored data of the present format, with what each gives. It never replaces any.

Run `python -m tests.release.make_fixtures` when a format is new, and commit what it writes. It
uses the public interface alone, so that it also runs on the code of a release.
"""

import contextlib
import json
import lzma
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

from otwnet import estimators, load, nn
from otwnet.commands import main
from tests.commands import interrupted
from tests.release.observing import observable, observe, opened, written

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
_TABLES = ["data=files", "data.train=train.csv", "data.test=test.csv", "logger=none"]
_NUMBERS = ["data=files", "data.train=numbers.csv", "data.test=new_numbers.csv", "logger=none"]
_SMALL = ["model=sliding_otwnet", "model.hidden_sizes=[32]"]
_CLASSIFIER = ["checkpoint=classifier.ckpt", "input=test.csv"]
_REGRESSOR = ["checkpoint=regressor.ckpt", "input=new_numbers.csv"]
OUTPUTS = {
    "train": ["train", *_TABLES, "model=otwnet", "model.hidden_sizes=[4,4]", "trainer.max_epochs=2",
              "data.val_fraction=0.25", "early_stopping.patience=1", "track_test=true", "cv=2"],
    "ensemble": ["train", *_TABLES, "model=otw_ensemble", "model.hidden_sizes=[32]",
                 "model.trees=5"],
    "regression": ["train", *_NUMBERS, *_SMALL, "task=regression", "cv=2"],
    "sweep": ["train", "-m", *_TABLES, *_SMALL, "model.taps=3,5", "seed=0,1"],
    "search": ["train", "-m", *_TABLES, *_SMALL, "hydra/sweeper=optuna", "model.taps=choice(3,5)",
               "hydra.sweeper.n_trials=2"],
    "anomaly": ["train", *_TABLES, *_SMALL, "task=anomaly", "usual=[0,1]"],
    "knn": ["knn", *_TABLES],
    "cluster": ["cluster", *_TABLES],
    "inspect": ["inspect", "input=train.csv"],
    "predict": ["predict", *_CLASSIFIER, "novelty=true", "output=out/answers.csv"],
    "predict_numbers": ["predict", *_REGRESSOR, "interval=0.5", "output=out/answers.csv"],
    "evaluate": ["evaluate", *_CLASSIFIER],
    "evaluate_numbers": ["evaluate", *_REGRESSOR],
    "explain": ["explain", *_CLASSIFIER, "series=0", "prototypes=1"],
}  # fmt: skip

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
    random = np.random.default_rng(1)
    usual, new = (random.normal(size=(count, 2, 32)).round(2) for count in (6, 3))
    path = folder / "anomaly.ckpt"
    estimators.OTWAnomalyDetector(n_prototypes=32, random_state=0).fit(usual).save(path)
    new[0, 0, 9] = 30
    answers = {"scores": load(path).anomaly_score(new), "predictions": load(path).predict(new)}
    write_json(path, X=new.tolist(), **{key: one.tolist() for key, one in answers.items()})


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
    fitted["anomalies"] = estimators.OTWAnomalyDetector(n_prototypes=32, **seeded)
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


def waves(random, y, *, channels=1, length=12, noise=0.5):
    """Series whose frequency follows `y`."""
    clean = np.sin(np.arange(length) * (0.4 + 0.5 * np.asarray(y)[:, None, None]))
    return (clean + random.normal(0, noise, (len(y), channels, length))).round(2)


def variants(random):
    """For each branch that a stored model can take: file names, estimator, what `fit` takes."""

    def network(model, kind=estimators.OTWNetClassifier, class_weight=None, **settings):
        settings = {"hidden_sizes": [32], **settings}
        weighted = {"class_weight": class_weight} if class_weight else {}
        return kind(model, model_params=settings, random_state=0, **weighted)

    def ensemble(**settings):
        return network("otw_ensemble", trees=5, **settings)

    regressor, y = estimators.OTWNetRegressor, np.arange(24) % 3
    x, numbers = waves(random, y), y + random.normal(0, 0.3, len(y))
    plain, several = {"X": x, "y": y}, waves(random, y, channels=3)
    # These lengths tell of the target, which makes a model go by them.
    ragged = [one[:, : 8 + 2 * label] for one, label in zip(several, y, strict=True)]
    yield "ensemble_channels.ckpt", ensemble(), {"X": several, "y": y, "groups": np.arange(24) // 4}
    yield "ensemble_lengths.ckpt", ensemble(), {"X": ragged, "y": y}
    yield "ensemble_padded.ckpt", ensemble().set_params(unequal="pad"), {"X": ragged, "y": y}
    yield "ensemble_hidden.ckpt", ensemble(hidden_sizes=[32, 4], steps=3), plain
    yield "ensemble_steps.ckpt", ensemble(steps=3), plain
    yield "ensemble_weights.ckpt", ensemble(class_weight={0: 5, 1: 1, 2: 1}), plain
    yield "ensemble_not_robust.ckpt", ensemble(robust=False), {"X": x, "y": y > 0}
    yield "ensemble_regressor.pickle", ensemble(kind=regressor), {"X": ragged, "y": numbers}
    # Classes in a row, whose inner ones a ridge masks, call for the discriminant.
    many = np.arange(120) % 10
    levels = (many[:, None, None] + np.random.default_rng(0).normal(0, 1.5, (120, 1, 6))).round(2)
    yield "ensemble_discriminant.ckpt", ensemble(), {"X": levels, "y": many}
    yield "sliding_discriminant.ckpt", network("sliding_otwnet"), {"X": levels, "y": many}
    # More than the 2,048 series of the sample. Few of them differ much, so the file packs well.
    rows = np.arange(2100) % len(y)
    crowd = {"X": x[rows, :, :6] + random.normal(0, 1e-5, (len(rows), 1, 6)), "y": y[rows]}
    yield "ensemble_sampled.ckpt", ensemble(), crowd
    yield "sliding_sampled.ckpt", network("sliding_otwnet"), crowd
    hidden = network("sliding_otwnet", hidden_sizes=[32, 4], steps=3, robust=False)
    yield "sliding_hidden.ckpt", hidden, {"X": ragged, "y": y}
    yield "sliding_regression.ckpt", network("sliding_otwnet", regressor), {"X": x, "y": numbers}
    yield "sliding_regressor.pickle", network("sliding_otwnet", regressor), {"X": x, "y": numbers}
    yield "otwnet_lengths.ckpt", network("otwnet", hidden_sizes=[4], steps=3), {"X": ragged, "y": y}
    scaled = network("mlp", regressor, hidden_sizes=[4], steps=3).set_params(scale="series")
    yield "mlp_regression.ckpt", scaled, {"X": x, "y": numbers}
    named = {"X": x, "y": np.array(["run", "idle", "walk"])[y], "sample_weight": 1.0 * (y != 1)}
    yield "zero_weight.pickle", network("sliding_otwnet"), named
    voters = estimators.KNeighborsOTWClassifier(3, weights="distance", class_weight="balanced")
    yield "weighted_neighbours.pickle", voters, {**plain, "sample_weight": 1 + np.arange(24) % 4}
    features = estimators.SlidingOTWTransformer(32, random_state=0)
    yield "transformer_lengths.pickle", features, {"X": ragged}
    # Two numbers that tell, and so are compared, and a category with gaps.
    static = {"load": 3.0 * y + np.arange(24) / 24, "age": numbers, "site": ["a", "b", None] * 8}
    findings = np.where(np.arange(48).reshape(24, 2) % 7, np.c_[y > 0, y > 1], np.nan)
    amounts = np.c_[numbers, findings[:, 1] + np.arange(24) / 50]
    stepped = {"hidden_sizes": [4], "steps": 3}
    yield "ensemble_static.ckpt", ensemble(), {"X": ragged, "y": y, "static": static}
    yield "otwnet_static.pickle", network("otwnet", **stepped), {**plain, "static": static}
    detector = estimators.OTWAnomalyDetector(n_prototypes=32, random_state=0)
    yield "anomaly_static.ckpt", detector, {"X": x, "static": static}
    yield "ensemble_targets.ckpt", ensemble(), {"X": x, "y": findings}
    yield "mlp_targets.pickle", network("mlp", **stepped), {"X": x, "y": findings}
    both = {"X": x, "y": amounts, "static": static}
    yield "sliding_targets.ckpt", network("sliding_otwnet", regressor), both


def make_variants(folder):
    def keep(name, content, X, static=None):
        (folder / f"{name}.xz").write_bytes(lzma.compress(content))
        # New series near the training ones, and one with a wild value, for the robust branches.
        new = [one + random.normal(0, 0.2, one.shape) for one in X[:5]]
        new[-1][0, 2] = 50
        more = {"static": {k: list(column[:5]) for k, column in static.items()}} if static else {}
        write_json(folder / name, X=[one.round(2).tolist() for one in new], **more)

    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, estimator, data in variants(random):
            estimator.fit(**data)
            if name.endswith(".ckpt"):
                estimator.save(name)
            else:
                Path(name).write_bytes(pickle.dumps(estimator))
            keep(name, Path(name).read_bytes(), data["X"], data.get("static"))
            if name == "ensemble_lengths.ckpt":
                keep("loaded.pickle", pickle.dumps(load(name)), data["X"])

        y = np.arange(12) % 3
        x = waves(random, y)
        np.savetxt("series.csv", np.c_[y, x[:, 0]], "%.3g", ",")
        Path("model").mkdir()
        for name, keys in {
            "custom_layer": "layer: {_target_: tests.release.custom.Filters, width: 3}\n"
            "hidden_sizes: [4, 4]",
            "custom_network": "_target_: tests.release.custom.Whole",
        }.items():
            Path(f"model/{name}.yaml").write_text(f"name: {name}\n{keys}\n")
            own = ["--config-dir", scratch, f"model={name}", f"output_dir={name}"]
            assert main(["train", *own, *_FILES, "trainer.max_epochs=2"]) == 0
            keep(f"{name}.ckpt", Path(name, "model.ckpt").read_bytes(), x)
        keep("loaded_custom.pickle", pickle.dumps(opened(folder / "custom_layer.ckpt.xz")), x)


def stored_models(version):
    """The checkpoints and pickles of one format, each with the file that holds its series."""
    for kind in ("checkpoints", "estimators", "variants"):
        for path in sorted((FOLDER / kind / version).iterdir()):
            if path.suffix != ".json":
                yield path, path.with_name(path.name.split(".")[0] + ".json")


def make_answers(folder):
    """Everything that the documented methods and attributes of each stored model give."""
    for path, series in stored_models(folder.name):
        model, stored = opened(path), json.loads(series.read_text())
        given = {key: stored[key] for key in ("X", "static") if key in stored}
        answers = {name: observe(model, name, **given) for name in observable(model, **given)}
        write_json(folder / f"{path.parents[1].name}-{series.stem}", **answers)


def into_out(command):
    return command if command[0] == "predict" else [*command, "output_dir=out"]


def make_commands(folder):
    """Inputs for every command, and the files, columns and keys that it makes of them."""
    random, y = np.random.default_rng(2), np.arange(24) % 3
    header = ",".join(["label", *(f"t{step}" for step in range(12))])
    with contextlib.chdir(folder):
        for name in ("train", "test", "numbers", "new_numbers"):
            x, is_numeric = waves(random, y, noise=1.0)[:, 0], "numbers" in name
            labels = (y + random.normal(0, 0.3, len(y))).round(2) if is_numeric else y
            np.savetxt(f"{name}.csv", np.c_[labels, x], "%.3g", ",", header=header, comments="")
            if name in ("train", "numbers"):
                kind = estimators.OTWNetRegressor if is_numeric else estimators.OTWNetClassifier
                fitted = kind("sliding_otwnet", hidden_sizes=[32], random_state=0).fit(x, labels)
                fitted.save("regressor.ckpt" if is_numeric else "classifier.ckpt")
        for name, command in OUTPUTS.items():
            assert main(into_out(command)) == 0, name
            write_json(Path(name), command=into_out(command), files=written("out"))
            shutil.rmtree("out")


def present_format():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.ckpt")
        estimators.OTWNetClassifier("sliding_otwnet", hidden_sizes=[32]).fit(X, Y).save(path)
        return torch.load(path, weights_only=True)["otwnet"]["format_version"]


def make_missing():
    """Write each kind of fixture that the present format lacks."""
    version = present_format()
    makers = (make_checkpoints, make_layers, make_estimators, make_runs)
    makers += (make_variants, make_answers, make_commands)
    targets = {one: FOLDER / one.__name__.removeprefix("make_") / f"v{version}" for one in makers}
    missing = {make: target for make, target in targets.items() if not target.exists()}
    if not missing:
        sys.exit(
            f"Format {version} has all its fixtures, and they are never replaced. If what is "
            "stored has changed, raise FORMAT_VERSION first."
        )
    torch.manual_seed(0)
    for make, target in missing.items():
        target.mkdir(parents=True)
        try:
            make(target)
        except BaseException:
            shutil.rmtree(target)
            raise


if __name__ == "__main__":
    make_missing()
