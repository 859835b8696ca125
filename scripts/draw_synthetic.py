"""Draw the synthetic datasets for the docs: `python scripts/draw_synthetic.py`."""

from pathlib import Path

from otwnet.data import SyntheticDataModule
from otwnet.data.datasets._names import SYNTHETIC_NAMES
from otwnet.reporting._figures import COLOURS, figure

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "synthetic.png"
SHOWN = 4  # series of each class


def main() -> None:
    with figure(PICTURE, size=(9, 4.6)) as drawing:
        grid = drawing.subplots(len(SYNTHETIC_NAMES), 4, sharex=True, sharey=True)
        for name, row in zip(SYNTHETIC_NAMES, grid, strict=True):
            data = SyntheticDataModule(name)
            data.setup()
            x, y = data.train
            row[0].set_ylabel(name)
            for index, axes in enumerate(row):
                axes.plot(x[y == index][:SHOWN, 0].T, color=COLOURS[index], lw=0.8, alpha=0.75)
                grid[0, index].set_title(data.classes[index])


if __name__ == "__main__":
    main()
