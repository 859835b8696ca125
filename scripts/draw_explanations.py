"""Draw the pictures of docs/explain.md: GunPoint's test series, under three models."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from otwnet import commands
from otwnet.data.datasets._archive import load_archive

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PICTURES = {
    "sliding_otwnet": "explain.png",
    "otwnet": "explain_otwnet.png",
    "dtwnet": "explain_dtwnet.png",
}


def otwnet(*arguments: str) -> None:
    if status := commands.main(list(arguments)):
        raise SystemExit(status)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        series = Path(scratch) / "series.npy"
        np.save(series, load_archive("GunPoint")[1].values)
        for model, name in PICTURES.items():
            run = Path(scratch) / model
            otwnet("train", f"model={model}", "data=GunPoint", "logger=none", f"output_dir={run}")
            files = f"checkpoint={run / 'model.ckpt'}", f"input={series}", f"output_dir={run}"
            otwnet("explain", *files, "series=null" if "sliding" in model else "series=0")
            shutil.copyfile(run / "series_0.png", IMAGES / name)
        summary = Path(scratch) / "sliding_otwnet" / "summary.png"
        shutil.copyfile(summary, IMAGES / "explain_summary.png")


if __name__ == "__main__":
    main()
