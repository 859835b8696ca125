"""Draw the pictures of the first tutorial and of the gallery, by running them."""

import runpy
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.release.pages import follow  # noqa: E402

IMAGES = ROOT / "docs" / "images"
TUTORIAL = {"look/series.png": "series.png", "why/series_0.png": "stumble.png"}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        follow(ROOT / "docs" / "tutorials" / "recordings.md")
        print(Path("labels.csv").read_text(encoding="utf-8"))
        for drawn, name in TUTORIAL.items():
            shutil.copyfile(drawn, IMAGES / "tutorial" / name)
    with chdir(IMAGES / "gallery"):
        for example in sorted((ROOT / "examples").glob("*.py")):
            runpy.run_path(str(example))


if __name__ == "__main__":
    main()
