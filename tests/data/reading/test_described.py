"""Static values and several targets, wherever they stand, and as a model finds them again."""

import numpy as np
import pandas as pd
import pytest

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._objects import as_series
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source

X = np.random.default_rng(0).normal(size=(6, 1, 8)).round(3)
IDS = list("abcdef")
ABOUT = pd.DataFrame(
    {
        "brix": [10.5, np.nan, 12.25, 9.0, 8.5, 11.0],
        "firm": [1.5, 2.5, np.nan, 4.5, 5.5, 6.5],
        "age": [30.5, 41, np.nan, 52, 63, 74],
        "site": ["north", "none", "south", None, "north", "south"],
    }
)
KEYS = {"label_column": ["brix", "firm"], "static_columns": ["age", "site"]}
VALUES = pd.DataFrame(X[:, 0]).add_prefix("t")
WIDE = pd.concat([pd.DataFrame({"id": IDS}), ABOUT, VALUES], axis=1)
LONG = WIDE.melt(["id", *ABOUT], var_name="time").assign(time=lambda x: x.time.str[1:].astype(int))


def plain(table):
    return (
        pd.DataFrame(table).astype(object).where(pd.DataFrame(table).notna(), None).values.tolist()
    )


def wide(folder):
    WIDE.to_csv(folder / "x.csv", index=False)
    return folder / "x.csv", {}


def german(folder):
    WIDE.to_csv(folder / "x.csv", index=False, sep=";", decimal=",", na_rep="NA")
    return folder / "x.csv", {}


def long(folder):
    LONG.to_csv(folder / "x.csv", index=False)
    return folder / "x.csv", {}


def long_said_once(folder):
    LONG.assign(**ABOUT.reindex(LONG.index)).to_parquet(folder / "x.parquet")
    return folder / "x.parquet", {}


def nested(folder):
    ABOUT.assign(signal=list(X[:, 0])).to_parquet(folder / "x.parquet")
    return folder / "x.parquet", {}


def row_for_each_channel(folder):
    WIDE.assign(channel="z").to_csv(folder / "x.csv", index=False)
    return folder / "x.csv", {"channel_column": "channel"}


def in_columns(folder):
    table = WIDE.rename(columns={f"t{i}": 400 + 2 * i for i in range(8)})
    table.T.to_csv(folder / "x.csv", header=False)
    return folder / "x.csv", {"layout": "columns"}


def arrays(folder):
    columns = {name: ABOUT[name].to_numpy() for name in ("brix", "firm", "age")}
    np.savez(folder / "x.npz", X=X, site=ABOUT.site.fillna("").to_numpy(str), **columns)
    return folder / "x.npz", {}


def file_of_labels(folder):
    WIDE.drop(columns=ABOUT.columns).to_csv(folder / "x.csv", index=False)
    ABOUT.assign(id=IDS)[::-1].to_csv(folder / "y.csv", index=False)
    return folder / "x.csv", {"labels": folder / "y.csv"}


def spread_over_files(folder):
    WIDE.drop(columns=["brix", "age"]).to_csv(folder / "x.csv", index=False)
    WIDE[["id", "age", "brix"]][::-1].to_csv(folder / "y.csv", index=False)
    return folder / "x.csv", {"labels": folder / "y.csv"}


def file_for_each_series(folder):
    (folder / "x").mkdir()
    for name, values in zip(IDS, X, strict=True):
        np.savetxt(folder / "x" / f"{name}.csv", values[0], "%.3f")
    ABOUT.assign(file=IDS).to_csv(folder / "y.csv", index=False)
    return folder / "x", {"labels": folder / "y.csv", "files_are": "series"}


def events(folder):
    pd.DataFrame({"volts": X.ravel()}).to_csv(folder / "x.csv", index=False)
    ABOUT.assign(start=range(0, 48, 8), end=range(8, 56, 8)).to_csv(folder / "e.csv", index=False)
    return folder / "x.csv", {"events": folder / "e.csv"}


def recording(folder):
    table = ABOUT.loc[ABOUT.index.repeat(8)].assign(volts=X.ravel())
    table.to_csv(folder / "x.csv", index=False)
    return folder / "x.csv", {"segment_length": 8}


WRITERS = [
    *(wide, german, long, long_said_once, nested, row_for_each_channel, in_columns, arrays),
    *(file_of_labels, spread_over_files, file_for_each_series, events, recording),
]


def read(path, like=None, **keys):
    labels, numeric = keys.pop("labels", None), keys.pop("numeric", True)
    fitted = like and Preprocessor.fit(like.values, reading=like.reading)
    known = {"preprocessor": fitted, "numeric_targets": numeric, "needs_labels": like is None}
    return read_whole(Source.of(path, ReadOptions(**keys), labels=labels, **known))


def check(series):
    np.testing.assert_array_equal(series.values, X)
    assert (series.target_names, series.static.names) == (["brix", "firm"], ["age", "site"])
    assert plain(series.labels) == plain(ABOUT[["brix", "firm"]])
    assert plain(series.static.columns) == plain(ABOUT[["age", "site"]])


@pytest.mark.parametrize("write", WRITERS)
def test_each_layout_gives_the_same_and_a_model_needs_no_keys(write, tmp_path, caplog):
    path, keys = write(tmp_path)
    check(trained := read(path, **keys, **KEYS))
    assert not caplog.records
    check(read(path, trained, **{k: v for k, v in keys.items() if k in ("labels", "events")}))


@pytest.mark.parametrize("write", [long, arrays, file_of_labels])
def test_a_model_finds_its_columns_in_another_layout(write, tmp_path):
    trained = read(wide(tmp_path)[0], **KEYS)
    path, keys = write(tmp_path)
    check(read(path, trained, **keys))


def test_a_model_takes_its_columns_by_name_and_refuses_a_lack(tmp_path):
    trained, path = read(wide(tmp_path)[0], **KEYS), tmp_path / "new.csv"
    WIDE[["site", "firm", "age", *VALUES]].rename(columns=str.upper).to_csv(path, index=False)
    found = read(path, trained)
    assert plain(found.static.columns) == plain(ABOUT[["age", "site"]])
    assert plain(found.labels) == plain(ABOUT[["brix", "firm"]].assign(brix=None))
    WIDE[["site", "age", *VALUES]].rename(columns={"age": "years"}).to_csv(path, index=False)
    with pytest.raises(InputError, match="static values 'age', which the input lacks"):
        read(path, trained)
    found = read(path, trained, static_columns=["site", "years"])
    assert found.labels is None
    assert plain(found.static.named(["age", "site"]).columns) == plain(ABOUT[["age", "site"]])


def test_a_frame_like_the_training_file_gives_its_static_values(tmp_path):
    trained = read(wide(tmp_path)[0], **KEYS)
    fitted = Preprocessor.fit(trained.values, reading=trained.reading)
    check(as_series(WIDE, fitted))
    assert as_series(VALUES, fitted).static is None


@pytest.mark.parametrize("labels", [[0, 1], 0])
def test_without_a_header_the_columns_move_up_where_the_targets_are_absent(labels, tmp_path):
    table = WIDE[[*ABOUT.columns[: np.size(labels)], "age", *VALUES]].fillna(7.5)
    table.to_csv(tmp_path / "x.csv", index=False, header=False)
    table[["age", *VALUES]].to_csv(tmp_path / "new.csv", index=False, header=False)
    trained = read(tmp_path / "x.csv", label_column=labels, static_columns=[np.size(labels)])
    for name in ("x.csv", "new.csv"):
        found = read(tmp_path / name, trained)
        np.testing.assert_array_equal(found.values, X)
        assert plain(found.static.columns) == plain(table[["age"]])
        assert (found.labels is None) == (name == "new.csv")


def test_matrices_give_a_column_for_each_of_theirs(tmp_path):
    y, static = ABOUT[["brix", "firm"]].to_numpy(), np.arange(12.0).reshape(6, 2)
    np.savez(tmp_path / "x.npz", X=X, y=y, static=static)
    _, found, table = read_series(tmp_path / "x.npz", static_columns="static")
    np.testing.assert_array_equal(found, y)
    assert (list(table), table.values.tolist()) == (["static_0", "static_1"], static.tolist())
    np.save(tmp_path / "x.npy", X)
    np.save(tmp_path / "y.npy", y)
    _, found = read_series(tmp_path / "x.npy", labels=tmp_path / "y.npy", label_column=["*"])
    np.testing.assert_array_equal(found, y)


def test_a_file_of_static_values_leaves_the_labels_to_the_folders(tmp_path):
    for name, values in zip(IDS, X, strict=True):
        (folder := tmp_path / "x" / ("early" if name < "d" else "late")).mkdir(
            parents=True, exist_ok=True
        )
        np.savetxt(folder / f"{name}.csv", values[0])
    ABOUT[["age", "site"]].assign(file=IDS)[::-1].to_csv(tmp_path / "y.csv", index=False)
    _, y, static = read_series(tmp_path / "x", labels=tmp_path / "y.csv", static_columns=["age"])
    assert (y.tolist(), plain(static)) == (["early"] * 3 + ["late"] * 3, plain(ABOUT[["age"]]))


def test_a_file_of_labels_may_have_rows_around_its_header(tmp_path, caplog):
    path, keys = file_of_labels(tmp_path)
    header, *lines = WIDE[["id", *ABOUT]].to_csv(index=False).splitlines()
    keys["labels"].write_text("\n".join([",lab,lab,tree,tree", header, ",%,N,(years),", *lines]))
    check(read(path, **keys, **KEYS))
    keys["labels"].write_text("\n".join([header, *lines]).replace("12.25", "#DIV/0!"))
    with pytest.raises(InputError, match=r"y\.csv, line 4, 'brix'"):
        read(path, **keys, **KEYS)
    keys["labels"].write_text("\n".join([header, *lines]).replace("south", "South", 1))
    read(path, **keys, **KEYS)
    assert "'South' and 'south'" in caplog.text


def test_segments_take_the_mean_of_numbers_and_the_commonest_class(tmp_path):
    table = {"volts": X.ravel()[:8], "load": [1, 2, None, 6, 4, 4, 4, 4]}
    table |= {"walks": [1, 1, 0, 1, 0, None, None, None], "pose": list("aabaabbb")}
    pd.DataFrame(table).to_csv(tmp_path / "x.csv", index=False)
    keys = {"label_column": ["walks", "pose"], "static_columns": "load", "segment_length": 4}
    _, y, static = read_series(tmp_path / "x.csv", label_map={"b": "bent"}, **keys)
    assert (y.tolist(), static.load.tolist()) == ([[1, "a"], [None, "bent"]], [3, 4])


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (WIDE, {"static_columns": ["aeg"]}, "static_columns=aeg is not a column"),
        (WIDE, {"static_columns": ["brix"]}, "told its answer"),
        (WIDE, {"static_columns": ["b*"]}, "'brix' is given two roles"),
        (WIDE, {"value_columns": ["age", "t0"]}, "'age' is given two roles"),
        (WIDE, {"label_column": ["brix", "brix"]}, "twice"),
        (WIDE.assign(age=[1.5, 2, "4o", 5, 6, 7]), {}, "line 4: the static value 'age' is '4o'"),
        (WIDE.assign(firm=[1.5, 2, "soft", 5, 6, 7]), {}, "line 4, 'firm': the target 'soft'"),
        (WIDE.assign(firm=None), {}, "no series has the target 'firm'"),
        (WIDE.assign(firm=None, brix=None), {}, "no targets were found"),
        (WIDE.assign(brix=np.arange(6) + 0.5), {"numeric": False}, "'brix'.*task=regression"),
        (pd.concat([LONG, LONG[:1].assign(id="Total")]), {}, "line 50: this is a row of totals"),
        (LONG.assign(age=range(48)), {}, "line 8: series 'a' has the 'age' '6' here and '0'"),
    ],
)
def test_mistakes_are_named(table, keys, message, tmp_path):
    table.to_csv(tmp_path / "x.csv", index=False)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "x.csv", **KEYS | keys)
