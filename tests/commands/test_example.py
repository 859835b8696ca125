from pathlib import Path

import numpy as np
import pandas as pd

from otwnet.data import read_series


def contents(folder):
    return {x.relative_to(folder): x.read_bytes() for x in Path(folder).rglob("*") if x.is_file()}


def test_the_example_is_what_its_note_says(otwnet):
    assert "synthetic" in otwnet("example").succeeded().out
    train, test = (pd.read_csv(f"example/{split}_labels.csv") for split in ("train", "test"))
    assert (train.person.nunique(), test.person.nunique()) == (10, 4)
    assert not set(train.person) & set(test.person)
    assert sorted(train.file) == sorted(x.name for x in Path("example/train").iterdir())

    X, y = read_series("example/new")
    assert X.shape == (6, 3, 150) and y is None
    jolts = np.abs(np.diff(X[:5, 0])).max(1) > 1.1
    assert jolts.tolist() == [True, False, False, False, True]
    assert X[5].std() > 5 * X[:5].std()


def test_it_mends_an_earlier_example_and_changes_no_other_file(otwnet):
    otwnet("example", "output_dir=mes séries").succeeded()
    whole, take = contents("mes séries"), Path("mes séries/new/take1.csv")
    take.unlink()
    otwnet("example", "output_dir=mes séries").succeeded()
    assert contents("mes séries") == whole

    take.write_text("mine")
    otwnet("example", "output_dir=mes séries").refused("holds other files", "take1.csv")
    otwnet("example", f"output_dir={take}").refused("is a file")
    otwnet("example", "output_dir=.").refused("holds other files")
    assert take.read_text() == "mine"
