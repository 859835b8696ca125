"""The order of axes, MATLAB's files, and Python's objects."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from otwnet._errors import InputError
from otwnet.data import FileDataModule, _limits, read_series
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._objects import as_series, as_values
from tests.data.reading.samples import assert_read, moves, warnings_in, waves

X, Y = waves(), moves()
LENGTHS = [24, 20, 9, 24, 15, 11]
PADDED = np.where(np.arange(24) < np.array(LENGTHS)[:, None, None], X, np.nan)


@pytest.mark.parametrize("values", [X, X[:, :1], waves(smooth=False)])
def test_channels_last(tmp_path, caplog, values):
    np.savez(path := tmp_path / "a.npz", X=values.swapaxes(1, 2), y=Y)
    assert_read(read_series(path, axes="NTC"), values, Y)
    assert_read(read_series(path, axes="NCT"), values.swapaxes(1, 2), Y)
    assert warnings_in(caplog) == []
    read_series(path)
    assert "data.axes=NTC" in caplog.text
    with pytest.warns(UserWarning, match="channels.*axes=NTC"):
        as_values(values.swapaxes(1, 2))
    np.testing.assert_array_equal(as_values(values.swapaxes(1, 2), axes="NTC"), values)


def test_many_channels_that_are_gradual_in_time_need_no_word():
    with warnings.catch_warnings(action="error"):
        assert as_values(waves(6, 40, 24)).shape == (6, 40, 24)


def test_series_of_one_sample_do_not_train_in_silence(tmp_path, caplog):
    np.savez(path := tmp_path / "a.npz", X=X[:, :, :1], y=Y)
    FileDataModule(path, axes="NCT").setup()
    assert "one sample" in caplog.text


def test_no_sample_of_a_3d_array_is_a_label(tmp_path):
    values = X[:, :1].copy()
    values[:, 0, 0] = [0, 1] * 3
    np.save(path := tmp_path / "a.npy", values)
    assert_read(read_series(path), values, None)
    with pytest.raises(InputError, match=r"no labels were found\. If .* data\.train_labels"):
        FileDataModule(path).setup()


def test_a_file_with_both_splits(tmp_path):
    np.savez(path := tmp_path / "a.npz", x_train=X, y_train=Y, x_test=-X, y_test=Y[::-1])
    (data := FileDataModule(path, path)).setup()
    np.testing.assert_allclose(np.r_[data.train.x, data.test.x], np.r_[X, -X], atol=1e-6)
    assert data.test.y.tolist() == data.train.y.tolist()[::-1]


def cells(items):
    array = np.empty((len(items), 1), dtype=object)
    for index, item in enumerate(items):
        array[index, 0] = item
    return array


def save_version_73(path, variables):
    """As MATLAB lays it out: axes reversed, text as uint16, and cells as references."""

    def put(group, name, value):
        if isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(x)] for x in value], "uint16"))
            node.attrs["MATLAB_class"] = np.bytes_("char")
            return node
        if value.dtype == object:
            refs = group.file.require_group("#refs#")
            value = np.array(
                [[put(refs, f"{name}{i}", x).ref] for i, x in enumerate(value[:, 0])],
                h5py.ref_dtype,
            )
        return group.create_dataset(name, data=np.atleast_2d(value).T)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [savemat, save_version_73])
@pytest.mark.parametrize(
    ("stored", "values"),
    [
        (X, X),
        (X[:, 0], X[:, 0]),
        (X[:, 0].T, X[:, 0]),
        (cells([x[0, :n] for x, n in zip(X, LENGTHS, strict=True)]), PADDED[:, 0]),
        (cells([x[:, :n] for x, n in zip(X, LENGTHS, strict=True)]), PADDED),
        (cells([x[:, :n].T for x, n in zip(X, LENGTHS, strict=True)]), PADDED),
    ],
)
def test_matlab(tmp_path, save, stored, values):
    path = tmp_path / "a.mat"
    save(path, {"signals": stored, "labels": cells(Y), "fs": np.array([[50.0]])})
    assert_read(read_series(path), values, Y)
    save(path, {"signals": stored, "y": np.array([1.0, 2.0] * 3)})
    assert_read(read_series(path), values, [1, 2] * 3)


def test_a_matlab_struct_with_padded_labels(tmp_path):
    labels = ["up", "down"] * 3
    savemat(
        path := tmp_path / "a.mat", {"set": {"X": X, "y": np.array(labels)}}, do_compression=True
    )
    assert_read(read_series(path), X, labels)


@pytest.mark.parametrize(
    "save", [lambda *given: savemat(*given, do_compression=True), save_version_73]
)
def test_cut_off_and_huge_matlab_files(tmp_path, write, monkeypatch, save):
    save(path := tmp_path / "a.mat", {"X": cells([np.zeros(9000)] * 2)})
    for wrong in (path.read_bytes()[:-30], b"1,2,3\n" * 50):
        with pytest.raises(InputError, match=r"cut\.mat: the file is cut off"):
            read_series(write(wrong, "cut.mat"))
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="exceed the limit"):
        read_series(path)


def test_a_list_of_frames_has_time_in_its_rows_and_channels_by_name():
    frames = [
        pd.DataFrame(x[:, :n].T, columns=list("xyz")) for x, n in zip(X, LENGTHS, strict=True)
    ]
    frames[1] = frames[1][list("zxy")]
    frames[2] = frames[2].assign(time=range(9))[::-1]
    series = as_series(frames)
    np.testing.assert_array_equal(series.values, PADDED)
    assert series.channel_names == list("xyz")
    trained = Preprocessor(3, 24, unequal="pad", channel_names=list("zyx"))
    np.testing.assert_array_equal(as_values(frames, trained), PADDED[:, ::-1])
    np.testing.assert_array_equal(as_values(frames[0], trained), X[:1, ::-1])
    with pytest.raises(InputError, match=r"X\[1\]: the channels are"):
        as_values([frames[0], frames[0].rename(columns={"x": "w"})])


def test_a_model_takes_either_order_that_fits_it():
    for given in (X, X.swapaxes(1, 2), list(X.swapaxes(1, 2))):
        np.testing.assert_array_equal(as_values(given, Preprocessor(3, 24)), X)
    square = Preprocessor(3, 3, reading={"axes": "NTC"})
    np.testing.assert_array_equal(as_values(X[:, :, :3], square), X[:, :, :3].swapaxes(1, 2))
