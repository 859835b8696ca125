import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from otwnet._errors import InputError
from otwnet.data import FileDataModule
from otwnet.data.reading import _segments
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source
from tests.data.reading.samples import assert_read, instants, rows, text, waves

X = waves(2, 2, 20)
STATES = list("aaaaaaabbbbbbbbbaaaa")


def read(path, **keys):
    known = {key: keys.pop(key) for key in ("needs_labels", "numeric_targets") if key in keys}
    return read_whole(Source(path, **known).with_keys(**keys))


def windows(recording, length, step):
    return sliding_window_view(recording, length, axis=1)[:, ::step].swapaxes(0, 1)


def stream(write, cells=STATES):
    return write(text([["label", "u", "v"], *instants(X[:1], lambda i, t: cells[t])]))


@pytest.mark.parametrize("block", [1, 1000])
def test_a_segment_gets_its_commonest_label_and_the_first_of_a_tie(write, monkeypatch, block):
    monkeypatch.setattr(_segments, "BLOCK_VALUES", block)
    series = read(stream(write), segment_length=4, segment_step=2)
    assert_read((series.values, series.labels), windows(X[0], 4, 2), list("aaabbbbba"))
    assert series.spans.tolist() == [[start, start + 4] for start in range(0, 17, 2)]
    assert list(series.lines) == list(range(2, 19, 2))


@pytest.mark.parametrize("keys", [{}, {"group_column": "subject"}])
def test_no_segment_spans_two_recordings(write, keys):
    table = instants(X, lambda i, t: i + 5, lambda i, t: STATES[t])
    series = read(write(text([["subject", "label", "u", "v"], *table])), segment_length=8, **keys)
    expected = np.concatenate([windows(x, 8, 8) for x in X])
    assert_read((series.values, series.labels), expected, list("abab"))
    assert (series.recordings.tolist(), series.ids) == ([0, 0, 1, 1], list("5566"))


def test_whole_series_are_cut_too_and_short_ones_are_reported(write, caplog):
    table = [["a", *X[0, 0]], ["b", *X[1, 0, :5]], ["b", *X[1, 1, :12]]]
    series = read(write(text(table)), segment_length=10)
    assert_read(
        (series.values, series.labels), [X[0, 0, :10], X[0, 0, 10:], X[1, 1, :10]], [*"aab"]
    )
    assert "leaving out 1 recording shorter" in caplog.text


def test_a_matrix_with_a_label_for_each_instant(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=X[0].T, y=STATES)
    series = read(path, segment_length=5)
    assert_read((series.values, series.labels), windows(X[0], 5, 5), list("abba"))


def test_unlabelled_stretches_are_left_out_of_training(write, caplog):
    path = stream(write, [cell.replace("b", "") for cell in STATES[:15]] + ["c"] * 5)
    assert read(path, segment_length=5, needs_labels=True).labels.tolist() == ["a", "c"]
    assert "leaving out 2 segments" in caplog.text


def test_the_target_of_a_segment_is_the_mean(write):
    targets = [t * t / 4 for t in range(20)]
    series = read(stream(write, targets), segment_length=5, numeric_targets=True, needs_labels=True)
    np.testing.assert_allclose(series.labels, np.reshape(targets, (4, 5)).mean(axis=1))
    for cell, message in (("", "the target is missing"), ("high", "the target 'high'")):
        path = stream(write, [*targets[:7], cell, *targets[8:]])
        with pytest.raises(InputError, match=f"line 9: {message}"):
            read(path, segment_length=5, numeric_targets=True, needs_labels=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"layout": "recording"},
            "one recording of 20 instants.*data.segment_length=.*otwnet inspect",
        ),
        ({"segment_length": 21}, "exceeds the longest recording, of 20 samples"),
        ({"segment_step": 2, "layout": "rows"}, "needs data.segment_length"),
        ({"segment_length": 1}, "at least 2"),
    ],
)
def test_what_cannot_be_cut(write, keys, message):
    with pytest.raises(InputError, match=message):
        read(stream(write), **keys)


def test_numeric_targets_in_tables_and_ts(write):
    values, targets = waves(8, 1, 6)[:, 0], [0.5 + 1.25 * i for i in range(8)]
    names = [f"t{i}" for i in range(6)]
    named = write(text([[*names, "yield"], *rows(after=[targets], values=values)]), "a.csv")
    first = write(text(rows(before=[targets], values=values), "\t"), "b.tsv")
    lines = (f"{','.join(map(str, x))}:{y}\n" for x, y in zip(values, targets, strict=True))
    declared = write("@targetLabel true\n@data\n" + "".join(lines), "c.ts")
    for path, task in ((named, "regression"), (first, "regression"), (declared, "auto")):
        (data := FileDataModule(path, path, task=task)).setup()
        assert data.train.y.tolist() == data.test.y.tolist() == targets
    with pytest.raises(InputError, match="task=regression"):
        FileDataModule(named, label_column="yield").setup()
    with pytest.raises(InputError, match=r"data\.label_column=first"):
        FileDataModule(write(text(rows(after=[targets], values=values))), task="regression").setup()
    with pytest.raises(InputError, match="line 3: the series has no target"):
        FileDataModule(write(named.read_text().replace("1.75\n", "\n")), task="regression").setup()
