"""`otwnet find`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otwnet import find
from otwnet.commands import _find
from tests.commands.support import rows

FILES = ("find", "query=query.csv", "input=long", "output=found.csv")


@pytest.fixture
def written():
    """A query and two recordings, whose files have labels and the channels in another order."""
    random = np.random.default_rng(0)
    recordings = [random.normal(size=(2, size)).cumsum(1) for size in (400, 300)]
    query = 3 * recordings[1][:, 100:140] + 5
    recordings[0][0, 200] = np.nan
    pd.DataFrame({"a": query[0], "b": query[1]}).to_csv("query.csv", index=False)
    Path("long").mkdir()
    for name, (a, b) in zip("xy", recordings, strict=True):
        table = pd.DataFrame({"time": np.arange(len(a)) / 50, "b": b, "a": a})
        table.assign(label=np.arange(len(a)) // 50 % 2).to_csv(f"long/{name}.csv", index=False)
    return query, recordings


@pytest.mark.parametrize(
    "options", [{"k": 6, "window": 3}, {"distance": "dtw", "normalize": False, "threshold": 1e9}]
)
def test_the_table_is_what_python_finds(otwnet, written, options):
    otwnet(*FILES, *(f"{key}={value}" for key, value in options.items())).succeeded()
    table, expected = pd.read_csv("found.csv"), find(*written, **options)
    assert table.recording.tolist() == [("x.csv", "y.csv")[i] for i in expected.recordings]
    assert table.start.tolist() == expected.starts.tolist() == (table.end - 40).tolist()
    np.testing.assert_allclose(table.distance, expected.distances, atol=1e-8)


def test_the_picture_is_the_same_if_recordings_must_be_read_again(otwnet, written, monkeypatch):
    otwnet(*FILES, "k=5").succeeded()
    picture = Path("found_matches.png").read_bytes()
    monkeypatch.setattr(_find, "KEPT_VALUES", 1)
    otwnet(*FILES, "k=5").succeeded()
    assert Path("found_matches.png").read_bytes() == picture


def test_the_query_may_be_a_row_or_a_part_of_the_recording(otwnet):
    np.savetxt("column.txt", values := np.random.default_rng(0).normal(size=200))
    np.savetxt("row.csv", values[None, 50:80], delimiter=",")
    for query in (["query=row.csv"], ["query=column.txt", "query_start=50", "query_end=80"]):
        otwnet("find", *query, "input=column.txt", "output=found.csv").succeeded()
        (row,) = rows("found.csv")
        assert row | {"distance": ""} == {"start": "50", "end": "80", "distance": ""}


def test_no_match_is_an_empty_table(otwnet, written):
    assert "0 matches" in otwnet(*FILES, "normalize=false", "threshold=0").succeeded().out
    assert pd.read_csv("found.csv").empty


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("query=long", "must be one series"),
        ("query_end=41", "which has 40"),
        ("output=query.csv", "overwrite the query"),
        ("k=0", "k must"),
        ("input=other.csv", "the query has"),
    ],
)
def test_mistakes_are_named(otwnet, written, argument, message):
    Path("other.csv").write_text("a,c\n" + "1.5,2.5\n" * 50)
    otwnet(*FILES, argument).refused(message)
    assert not Path("found.csv").exists()


def test_rates_and_gaps_in_the_times_are_respected(otwnet):
    def write(name, times, shown):
        pd.DataFrame({"time": shown, "a": np.sin(times**2 / 4)}).to_csv(name, index=False)

    query, times = np.arange(200, 300) / 50, np.arange(1000) / 100
    write("query.csv", query, query)
    write("fast.csv", times, times + 7)
    files = "find", "query=query.csv", "output=found.csv"
    assert "100 Hz to the query's 50 Hz" in otwnet(*files, "input=fast.csv").succeeded().err
    found = pd.read_csv("found.csv").drop(columns="distance").iloc[0].to_dict()
    assert found == {"start": 400, "end": 600, "start_time": 11, "end_time": 13}
    write("parted.csv", times[::2], times[::2] + 60 * (times[::2] >= 5))
    otwnet(*files, "input=parted.csv", "k=9").succeeded()
    assert not any(int(row["start"]) < 250 < int(row["end"]) for row in rows("found.csv"))


def test_a_recording_may_be_longer_than_a_series(otwnet):
    np.save("long.npy", values := np.random.default_rng(0).normal(size=1_100_000).astype("f4"))
    np.save("query.npy", values[-64:])
    otwnet("find", "query=query.npy", "input=long.npy", "output=found.csv").succeeded()
    assert rows("found.csv")[0]["end"] == "1100000"
