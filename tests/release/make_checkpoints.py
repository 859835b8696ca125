"""Adds a tiny checkpoint of each kind of network in the present format. It never replaces one."""

import json
from pathlib import Path

import numpy as np

from otwnet.data.modules._sources import ArrayDataModule
from otwnet.models._checkpoint import FORMAT_VERSION
from otwnet.models._config import model_config
from otwnet.models._fit import fit

FOLDER = Path(__file__).with_name("checkpoints")
TINY = {
    "otwnet": {"hidden_sizes": [6, 4], "beta": 0.5, "waste_cost": 2.0},
    "dtwnet": {"hidden_sizes": [4, 4]},
    "softdtwnet": {"hidden_sizes": [4, 4]},
    "mlp": {"hidden_sizes": [4, 4]},
    "sliding_otwnet": {"hidden_sizes": [320]},
}


def main():
    random = np.random.default_rng(0)
    X, new = random.normal(5, 2, (9, 2, 24)), random.normal(5, 2, (3, 2, 19)).round(2)
    for name, settings in TINY.items():
        path = FOLDER / f"v{FORMAT_VERSION}" / f"{name}.ckpt"
        if not path.exists():
            data = ArrayDataModule(X, ["a", "B", "é"] * 3, scale="standard", unequal="resample")
            model = fit(model_config(name, **settings), data, max_epochs=5)
            model.save(path)
            expected = {
                "X": new.tolist(),
                "classes": model.classes_.tolist(),
                "probabilities": model.predict_proba(new).tolist(),
            }
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
