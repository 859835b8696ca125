"""Sound, EDF, WFDB and HDF5, against other libraries than those that read them."""

import shutil
import wave

import edfio
import h5py
import numpy as np
import pyedflib
import pytest
import soundfile
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from otwnet._errors import InputError
from otwnet.data import _limits, read_series
from tests.data.reading.samples import read, sine, warnings_in

NOISE = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 800))


def edf(path, signals, annotations=(), kind=pyedflib.FILETYPE_EDFPLUS):
    """`signals` maps a name to its samples, its rate and its unit."""
    most = 2**23 if kind in (pyedflib.FILETYPE_BDF, pyedflib.FILETYPE_BDFPLUS) else 2**15
    with pyedflib.EdfWriter(str(path), len(signals), kind) as file:
        for index, (name, (_, rate, unit)) in enumerate(signals.items()):
            header = {"label": name, "dimension": unit, "sample_frequency": rate}
            header |= {"physical_min": -2, "physical_max": 2}
            file.setSignalHeader(index, header | {"digital_min": -most, "digital_max": most - 1})
        file.writeSamples([np.ascontiguousarray(x) for x, _, _ in signals.values()])
        for annotation in annotations:
            file.writeAnnotation(*annotation)
    return path


def record(folder, name="r1", names=("I", "II")):
    """A WFDB record of 100 Hz with three beats, and its values in millivolts."""
    folder.mkdir(exist_ok=True)
    counts = (NOISE.T * 400).astype(int)
    scale = {"adc_gain": [200, 100], "baseline": [10, 0], "write_dir": str(folder)}
    wfdb.wrsamp(name, 100, ["mV"] * 2, list(names), d_signal=counts, fmt=["212"] * 2, **scale)
    wfdb.wrann(name, "atr", np.array([100, 300, 500]), list("NVN"), write_dir=str(folder))
    return ((counts - [10, 0]) / [200, 100]).T


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float32])
def test_wav_is_read_to_full_scale(tmp_path, dtype):
    scale, zero = (1, 0) if dtype is np.float32 else (2 ** (8 * dtype().itemsize - 1), 0)
    zero = 128 if dtype is np.uint8 else zero
    stored = (NOISE.T * scale + zero).astype(dtype)
    wavfile.write(path := tmp_path / "a.WAV", 8000, stored)
    series = read(path)
    np.testing.assert_array_equal(series.values[0], (stored.T.astype(float) - zero) / scale)
    assert series.rate == series.reading["rate_hz"] == 8000
    np.testing.assert_array_equal(read(path, value_columns=[1]).values[0], series.values[0, 1:])


@pytest.mark.parametrize(("suffix", "error"), [("flac", 2**-15), ("aiff", 2**-15), ("ogg", 0.05)])
def test_other_sound(tmp_path, suffix, error):
    tone = 0.5 * sine(440, 8000, 0.5)
    soundfile.write(path := tmp_path / f"a.{suffix}", tone, 8000)
    np.testing.assert_allclose(read_series(path)[0][0, 0], tone, atol=error)


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_edf_and_bdf_are_in_physical_units(tmp_path, kind):
    signals = {"Fz": (NOISE[0], 100, "uV"), "Cz": (NOISE[1], 100, "uV")}
    path = edf(tmp_path / f"a.{kind[:3]}", signals, kind=getattr(pyedflib, f"FILETYPE_{kind}"))
    with pyedflib.EdfReader(str(path)) as file:
        expected = [file.readSignal(0), file.readSignal(1)]
    series = read(path)
    np.testing.assert_allclose(series.values[0], expected, atol=1e-12)
    assert (series.channel_names, series.rate) == (["Fz", "Cz"], 100)
    assert read(path, value_columns=["Cz", "F*"]).channel_names == ["Cz", "F*"]
    with pytest.raises(InputError, match=r"Pz is not among its channels: 'Fz', 'Cz'"):
        read(path, value_columns=["Pz"])


def test_channels_of_several_rates_get_the_highest(tmp_path):
    signals = {"slow": (sine(1, 25, 8), 25, "mV"), "fast": (sine(30, 100, 8), 100, "mV")}
    series = read(path := edf(tmp_path / "a.edf", signals))
    expected = np.array([sine(1, 100, 8), sine(30, 100, 8)])
    np.testing.assert_allclose(series.values[0, :, 50:-50], expected[:, 50:-50], atol=5e-3)
    assert (series.rate, read(path, value_columns=["slow"]).rate) == (100, 25)


def test_a_channel_keeps_the_unit_of_the_first_file(tmp_path, caplog):
    for name, unit in (("a", "uV"), ("b", "mV"), ("c", "kPa")):
        edf(tmp_path / f"{name}.edf", {"x": (NOISE[0], 100, unit)})
    X, _ = read_series(tmp_path, files_are="series")
    np.testing.assert_allclose(X[1], 1000 * X[0])
    assert "'x' is in kPa here and in uV elsewhere" in caplog.text


def test_annotations_are_events_also_from_another_file(tmp_path):
    marks = [(0, 3, "wake"), (3, 4, "sleep"), (6.5, -1, "bell")]
    path = edf(tmp_path / "s1-PSG.edf", {"x": (NOISE[0], 100, "uV")}, marks)
    series = read(path, events="own", segment_length="2s")
    assert series.labels.tolist() == ["wake", "sleep", "sleep", "bell"]
    assert series.place_columns()["start_time"].tolist() == [0, 3, 5, 5.5]

    stages = [edfio.EdfAnnotation(2, 2, "deep")]
    edfio.Edf([], annotations=stages).write(other := tmp_path / "s1-Stages.edf")
    assert read(tmp_path, events=other).spans.tolist() == [[200, 400]]
    assert len(read(tmp_path)) == 1
    with pytest.raises(InputError, match=r"annotations and no signals\. Give it as events"):
        read(other)


def test_the_status_of_bdf_is_events_and_no_channel(tmp_path):
    status = np.full(800, 0x100000, dtype=np.int32)
    status[200:205] += 7
    signals = [edfio.BdfSignal(NOISE[0], 100, label="A1")]
    signals.append(edfio.BdfSignal.from_digital(status, 100, label="Status"))
    edfio.Bdf(signals).write(path := tmp_path / "a.bdf")
    series = read(path, events="own", segment_length=50, segment_offset=0)
    assert (series.channel_names, series.labels.tolist()) == (["A1"], [7])
    assert series.spans.tolist() == [[200, 250]]


def test_no_segment_spans_a_pause_of_edf(tmp_path, caplog):
    content = edf(tmp_path / "a.edf", {"x": (NOISE[0], 100, "uV")}).read_bytes()
    content = content.replace(b"EDF+C", b"EDF+D")
    for second in (7, 6, 5):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 2))
    (path := tmp_path / "a.edf").write_bytes(content)
    places = read(path, segment_length="2s").place_columns()
    assert (places["start"].tolist(), places["start_time"].tolist()) == ([0, 200, 500], [0, 2, 7])
    assert "1 long gap" in caplog.text


@pytest.mark.parametrize("name", ["", "r1", "r1.hea", "r1.dat", "*.dat", "../set.zip"])
def test_a_wfdb_record_is_one_series_however_it_is_named(tmp_path, caplog, name):
    expected = record(folder := tmp_path / "set [1]".removesuffix(" [1]" * ("*" in name)))
    (folder / "RECORDS").write_text("r1\n")
    (folder / "r1.txt").write_text("Seen on Monday.\n")
    shutil.make_archive(tmp_path / "set", "zip", folder)
    series = read(folder / name)
    np.testing.assert_allclose(series.values, expected[None], atol=1e-12)
    assert (series.channel_names, series.rate) == (["I", "II"], 100)
    beats = read(folder / name, events="own", segment_length=20)
    np.testing.assert_allclose(beats.values[1], expected[:, 290:310], atol=1e-12)
    assert (beats.labels.tolist(), warnings_in(caplog)) == (list("NVN"), [])


def test_records_with_other_leads_name_the_shared_ones(tmp_path):
    record(tmp_path)
    record(tmp_path, "r2", ("V1", "I"))
    with pytest.raises(InputError, match=r"data\.value_columns=\[I\]"):
        read(tmp_path)
    assert read(tmp_path, value_columns=["I"]).values.shape == (2, 1, 800)
    (tmp_path / "r2.dat").unlink()
    with pytest.raises(InputError, match=r"the header names 'r2\.dat'"):
        read(tmp_path / "r2.hea")


def test_a_record_in_segments_is_read_once(tmp_path):
    parts = [record(tmp_path, name) for name in ("a", "b")]
    (tmp_path / "whole.hea").write_text("whole/2 2 100 1600\na 800\nb 800\n")
    np.testing.assert_allclose(read(tmp_path).values, np.hstack(parts)[None], atol=1e-12)


def test_tables_beside_recordings_are_passed_over_with_a_warning(tmp_path, caplog):
    for name in ("yes_1", "no_1"):
        soundfile.write(tmp_path / f"{name}.wav", NOISE[0], 8000)
    (tmp_path / "speakers.csv").write_text("name,age\nada,31\n")
    assert read_series(tmp_path, label_pattern="(.+)_")[1].tolist() == ["no", "yes"]
    assert "passing over 'speakers.csv'" in caplog.text


def test_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["run/data"], file["run/label"] = NOISE.reshape(4, 2, 200), ["a", "b", "a", "b"]
        file["run/data"].attrs.update(sampling_rate=50, channel_names=["u", "v"])
        file["run/loop"], file["elsewhere"] = file["run"], h5py.ExternalLink("other.h5", "/")
        file.create_dataset("unused", (10**6, 10**6), "f8", chunks=(10, 10))
    series = read(path)
    np.testing.assert_array_equal(series.values, NOISE.reshape(4, 2, 200))
    assert (series.labels.tolist(), series.rate) == (list("abab"), 50)
    assert series.channel_names == ["u", "v"]
    with pytest.raises(InputError, match=r"'unused' cannot be read: .* exceed the limit"):
        read(path, value_columns="unused")


def test_the_fields_of_a_compound_dataset_are_channels(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file["imu"] = np.rec.fromarrays(NOISE, names=["x", "z"])
    np.testing.assert_array_equal(read(path, value_columns="imu/*").values[0], NOISE)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signals")
    soundfile.write(folder / "a.wav", NOISE.T, 8000)
    soundfile.write(folder / "a.flac", NOISE.T, 8000)
    edf(folder / "a.edf", {"x": (NOISE[0], 100, "uV"), "y": (NOISE[1], 100, "uV")})
    record(folder)
    with h5py.File(folder / "a.h5", "w") as file:
        file["X"] = NOISE
    return folder


@pytest.mark.parametrize("name", ["a.wav", "a.edf", "r1.hea", "a.h5"])
def test_limits_hold(files, monkeypatch, name):
    monkeypatch.setattr(_limits, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="exceed the limit of 1,000"):
        read_series(files / name, segment_length=100)


def test_only_a_recording_that_is_not_cut_is_limited_in_length(tmp_path):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(2 * 1_040_000))
    with pytest.raises(InputError, match=r"1,040,000 samples .*data\.segment_length"):
        read_series(path)
    assert read_series(path, segment_length="1s")[0].shape == (130, 1, 8000)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.edf", "r1.dat", "a.h5"])
def test_a_file_that_is_cut_off_is_refused(files, tmp_path, name):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((files / name).read_bytes()[:-900])
    with pytest.raises(InputError, match="cut off"):
        read_series(tmp_path / name)


@given(
    name=st.sampled_from(["a.wav", "a.edf", "r1.hea"]),
    place=st.integers(0, 900),
    byte=st.sampled_from(b"\0-09 x\xff"),
)
def test_a_damaged_header_is_read_or_refused(files, name, place, byte):
    content = bytearray((files / name).read_bytes())
    content[place % (44 if name == "a.wav" else len(content))] = byte
    (path := files / f"damaged{name[-4:]}").write_bytes(content)
    try:
        assert read_series(path)[0].ndim == 3
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", "<f4"])
@pytest.mark.parametrize(("level", "size"), [(0, 100), (170, 40), (50, 45)])
def test_raw_samples_get_no_advice_on_encodings(write, dtype, level, size):
    samples = (level + size * sine(3, 500, 8)).astype(int).astype(dtype)
    with pytest.raises(InputError, match="not a text file"):
        read_series(write(samples.tobytes(), "a.dat"))


def test_real_clinical_files(shared, tmp_path):
    folder = shared / "real" / "clinical_formats"
    content = (path := folder / "test_generator_2.edf").read_bytes()
    header = content[: int(content[184:192])].replace(b"\xb0", b"o")  # pyedflib takes only ASCII
    (tmp_path / "ascii.edf").write_bytes(header + content[len(header) :])
    with pyedflib.EdfReader(str(tmp_path / "ascii.edf")) as file:
        expected = [file.readSignal(index) for index in range(file.signals_in_file)]
    np.testing.assert_allclose(read_series(path)[0][0], expected, atol=1e-9)
    expected = wfdb.rdsamp(str(folder / "a103l"))[0].T
    np.testing.assert_array_equal(read_series(folder / "a103l.mat")[0][0], expected)
