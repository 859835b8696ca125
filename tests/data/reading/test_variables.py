"""Which arrays of a .mat or .npz file are the series, and which way round."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_matrix

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.reading._source import Source
from otwnet.data.reading._variables import Unreadable
from otwnet.data.reading.formats._matlab import read_mat
from tests.data.reading.samples import NUMBERS, X, assert_read, read, warnings_in, waves

LEADS = waves(1, 3, 1200)[0]


@pytest.fixture
def mat(tmp_path):
    def mat(name="a", **variables):
        (path := tmp_path / f"{name}.mat").parent.mkdir(exist_ok=True)
        savemat(path, variables)
        return path

    return mat


def cells(*items):
    array = np.empty(len(items), dtype=object)
    array[:] = items
    return array


def test_wildcards_pick_channels_whose_names_differ_from_file_to_file(mat, tmp_path):
    mat("good/1", R1_top=LEADS[0], R1_side=LEADS[1], R1rpm=3)
    mat("worn/2", R22_side=LEADS[1], R22_top=LEADS[0], R22rpm=4)
    with pytest.raises(InputError, match=r"data\.value_columns=\[R\*_top,R\*_side\]"):
        read(tmp_path)
    for wanted in (["*_top", "*_side"], "*_*"):
        assert_read(read_series(tmp_path, value_columns=wanted), [LEADS[:2]] * 2, ["good", "worn"])
    trained = read(tmp_path / "good", value_columns="*_*", label_column="none")
    np.testing.assert_array_equal(read(tmp_path / "worn", after=trained).values[0], LEADS[:2])
    with pytest.raises(InputError, match=r"\*_end is not an array here"):
        read(tmp_path, value_columns=["*_top", "*_end"])


def test_wildcards_pick_columns(write, tmp_path):
    for number, order in ((1, "uv"), (2, "vu")):
        names = ",".join(f"s{number}_{axis}" for axis in order)
        rows = (f"{t},0.5,{','.join(str(ord(x) + t % 2) for x in order)}\n" for t in range(9))
        write(f"time,battery,{names}\n{''.join(rows)}", f"{number}.csv")
    series = read(tmp_path, value_columns="s*_?")
    assert series.values[:, :, 0].tolist() == [[117, 118]] * 2
    assert read(tmp_path / "2.csv", after=series).values[0, :, 0].tolist() == [117, 118]


def test_matrices_as_channels_must_agree(mat):
    path = mat(u=X, v=-X, w=X[:, :4], y=NUMBERS)
    assert_read(read_series(path, value_columns=["u", "v"]), np.stack([X, -X], axis=1))
    with pytest.raises(InputError, match=r"\(8, 6\) and \(8, 4\)"):
        read_series(path, value_columns=["u", "w"])


def test_a_lone_number_is_a_rate_or_a_setting_and_only_by_guess_a_label(mat, caplog):
    series = read(mat(x=LEADS[0], fs=250, rpm=1797))
    assert (series.rate, series.labels, warnings_in(caplog)) == (250, None, [])
    assert read(mat(x=LEADS[0], fault=2)).labels.tolist() == [2]
    assert "data.label_column" in caplog.text


def test_structs_within_cells_and_sparse_matrices(mat):
    trials = cells(*({"signal": {"raw": x}, "label": y} for x, y in zip(X, NUMBERS, strict=True)))
    assert_read(read_series(mat(study={"trials": trials})))
    odd = cells(cells(1.0, "a"), {"b": 1.0})
    assert_read(read_series(mat(X=csc_matrix(X), y=NUMBERS, odd=odd, phase=X * 1j)))


def test_a_variable_that_cannot_be_read_is_named_and_never_replaced(mat):
    with pytest.raises(InputError, match="'X' cannot be read: it is complex"):
        read_series(mat(X=X * 1j, y=NUMBERS))
    with pytest.raises(InputError, match=r"'wave' cannot be read: .* limit"):
        read_series(mat(wave=csc_matrix((10**5, 10**5)), y=NUMBERS))


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
@pytest.mark.parametrize("matrix", [LEADS, LEADS.T])
def test_time_is_the_longer_axis_of_a_recording(mat, tmp_path, suffix, matrix):
    mat(val=matrix)
    np.save(tmp_path / "a.npy", matrix)
    np.savez(tmp_path / "a.npz", val=matrix)
    assert_read(read_series(tmp_path / f"a.{suffix}", layout="recording"), [LEADS], None)


def test_a_few_long_rows_are_never_read_without_a_word(mat, tmp_path, caplog):
    assert_read(read_series(mat(val=LEADS)), LEADS, None)
    assert "data.layout=recording" in warnings_in(caplog)[0]
    assert_read(read_series(mat(val=LEADS, fs=500)), [LEADS], None)
    for index in range(4):
        mat(f"set{index % 2}/{index}", val=LEADS)
    trained = read(tmp_path / "set*")
    assert (trained.values.shape, len(set(trained.labels))) == ((4, 3, 1200), 2)
    assert read(mat(other=LEADS), after=trained).values.shape == (1, 3, 1200)


def test_values_go_with_the_labels_of_their_own_split(mat, tmp_path):
    np.savez(path := tmp_path / "a.npz", y_test=[0] * 8, X_test=-X, X_train=X, y_train=NUMBERS)
    with pytest.raises(InputError, match=r"Set data\.value_columns=X_train for"):
        read_series(path)
    assert_read(read_series(path, value_columns="X_train"))
    path = mat(X=X[:3], Y=[1, 2, 3], Xte=X, Yte=NUMBERS, other=-X)
    assert_read(read_series(path, value_columns="Xte"))
    with pytest.raises(InputError, match=r"'Y' has 3 entries.*data\.label_column=Yte"):
        read_series(path, value_columns="other")


@pytest.mark.parametrize(
    ("old", "new"), [("v6", "v73"), ("v7", "v73"), ("cell_struct_v7", "cell_struct_v73")]
)
def test_files_from_matlab_give_the_same_in_each_version(shared, old, new):
    folder = shared / "formats" / "matlab"
    first, second = (read_mat(Source(folder / f"{name}.mat")) for name in (old, new))
    assert first.keys() == second.keys()
    for name, value in first.items():
        if not isinstance(value, Unreadable):
            np.testing.assert_equal(list(value), list(second[name]), name)


def test_sparse_matrices_and_objects_from_matlab(shared):
    path = shared / "formats" / "matlab" / "v7_sparse.mat"
    found, _ = read_series(path, value_columns="sparse_random")
    np.testing.assert_array_equal(found[:, 0], loadmat(path)["sparse_random"].toarray())
    with pytest.raises(InputError, match=r"'s\.test\w+' cannot be read: it is an object"):
        read_series(path.with_name("v7.3_struct_table_datetime.mat"))
