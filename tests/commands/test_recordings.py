"""Bouts and live use, against brute force and against `predict` on a whole file."""

import io
import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otwnet import load
from otwnet.commands import main
from otwnet.data._series import SeriesSet
from otwnet.models.calibration._threshold import Threshold
from otwnet.models.recordings._bout_scores import bout_scores
from otwnet.models.recordings._bouts import Bouts, likeliest_path
from tests.commands.support import CHECKOUT, metrics, rows

PLAN = ["slow", "fast", "slow", "fast"]


def recording(seed):
    """Four bouts of 4 s, at 50 Hz."""
    noise = np.random.default_rng(seed).normal(0, 0.4, (2, 800))
    x = np.sin(np.repeat([0.3, 1.2, 0.3, 1.2], 200).cumsum()) + noise
    table = {"time": np.arange(800) / 50, "a": x[0], "b": x[1], "label": np.repeat(PLAN, 200)}
    return pd.DataFrame(table).round(3)


def with_gaps(frame):
    """A lost sample, a channel that is dead for several segments, and a pause of a minute."""
    frame.loc[50, "a"], frame.loc[230:330, "b"] = np.nan, np.nan
    frame.loc[505:, "time"] = (frame.loc[505:, "time"] + 60).round(3)
    return frame


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    recording(0).to_csv(folder / "one.csv", index=False)
    keys = "model=sliding_otwnet model.hidden_sizes=[64] data=files logger=none"
    keys += " data.segment_length=24 data.segment_step=10"
    paths = [f"data.train={folder / 'one.csv'}", f"output_dir={folder / 'run'}"]
    assert main(["train", *keys.split(), *paths]) == 0
    return folder / "run" / "model.ckpt"


@pytest.fixture
def predict(otwnet, checkpoint, monkeypatch):
    monkeypatch.setattr("otwnet.commands.predicting._timeline.plot_timeline", lambda *_, **__: 0)
    return lambda *keys: otwnet("predict", f"checkpoint={checkpoint}", *keys)


def send(monkeypatch, text, size):
    class Trickle(io.BytesIO):
        def read1(self, _=-1):
            return super().read1(size)

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Trickle(text.encode())))


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    evidence, costs = random.normal(size=(6, 3)), random.random((3, 3))
    paths = list(map(list, itertools.product(range(3), repeat=6)))
    worth = [evidence[range(6), path].sum() - costs[path[:-1], path[1:]].sum() for path in paths]
    assert likeliest_path(evidence, costs).tolist() == paths[np.argmax(worth)]


def test_bouts_are_scored_within_the_labelled_stretches():
    def places(*spans):
        return SeriesSet(
            np.zeros((3, 1, 1)), spans=np.array(spans), recordings=np.zeros(len(spans), int)
        )

    found = Bouts(places([0, 12], [12, 14], [14, 40], [40, 50]), np.array([0, 1, 0, 1]), None)
    scores = bout_scores(found, places([0, 10], [20, 30], [30, 42]), np.array([0, 0, 1]))
    assert scores == {"bouts": 3, "true_bouts": 3, "bout_f1": 1 / 3, "sample_accuracy": 22 / 32}


def test_the_command_and_python_give_the_same_segments_and_bouts(predict, checkpoint):
    frame, model = with_gaps(recording(1)), load(checkpoint)
    frame.to_csv("new.csv", index=False)
    predict("input=new.csv", "output=out.csv", "bouts=bouts.csv").succeeded()
    pd.testing.assert_frame_equal(model.predict_recording(frame), pd.read_csv("out.csv"))
    pd.testing.assert_frame_equal(bouts := model.bouts(frame), pd.read_csv("bouts.csv"))
    assert not ((bouts["start"] < 505) & (bouts["end"] > 505)).any()
    assert not ((bouts["start"] < 280) & (bouts["end"] > 280)).any()


def test_bouts_are_where_they_were_made_at_any_rate(checkpoint):
    model, x = load(checkpoint), recording(2)[["a", "b"]].to_numpy().T
    assert np.allclose(model.calibration.succession.durations, 200, atol=20)
    for bouts in (model.bouts(x), model.bouts(x.repeat(2, 1), rate=100)):
        assert bouts["label"].tolist() == PLAN
        assert np.allclose(bouts["start_time"], [0, 4, 8, 12], atol=0.3)
        assert bouts["start"][1:].tolist() == bouts["end"][:-1].tolist()
    assert len(model.bouts(x, cost=1e6)) == 1
    assert model.predict(x[:, :24]).tolist() == ["slow"]
    with pytest.raises(ValueError, match="Transpose"):
        model.bouts(x.T)


def test_bouts_of_a_dated_recording_have_dates(checkpoint):
    frame, noon = recording(2), pd.Timestamp("2024-05-01 12:00")
    frame["time"] = noon + pd.to_timedelta(frame["time"], "s")
    bouts = load(checkpoint).bouts(frame.set_index("time"))
    assert np.allclose((bouts["start_time"] - noon).dt.total_seconds(), [0, 4, 8, 12], atol=0.3)


def test_without_a_cost_bouts_are_the_runs_of_labels_even_under_a_threshold(checkpoint):
    model, x = load(checkpoint), np.random.default_rng(0).normal(size=(2, 600))
    edge = model.predict_recording(x)["p_fast"].quantile(0.3)
    model = model.replacing(calibration=replace(model.calibration, threshold=Threshold(0, edge)))
    runs = [label for label, _ in itertools.groupby(model.predict_recording(x)["label"])]
    assert len(runs) > 5
    assert model.bouts(x, cost=0)["label"].tolist() == runs


def test_evaluate_does_not_take_the_edges_of_bouts_from_the_events(otwnet, checkpoint):
    recording(3).drop(columns="label").to_csv("new.csv", index=False)
    Path("events.csv").write_text("start,end,label\n0,100,slow\n100,190,fast\n210,390,fast\n")
    keys = f"checkpoint={checkpoint}", "input=new.csv", "events=events.csv", "output_dir=out"
    otwnet("evaluate", *keys).succeeded()
    assert (metrics("out")["test_bouts"], metrics("out")["test_true_bouts"]) == (2, 3)


@pytest.mark.parametrize("step", [None, 1, 24, 37])
def test_live_answers_at_once_and_as_for_the_whole(checkpoint, step):
    model, x = load(checkpoint), with_gaps(recording(4))[["a", "b"]].to_numpy().T[:, :400]
    live, found = model.live(step=step), []
    edges = np.sort(np.r_[0, np.random.default_rng(0).integers(400, size=30), 400])
    for first, end in itertools.pairwise(edges):
        found += (new := live.push(x[:, first:end]))
        assert all(first < one.end <= end for one in new)
        assert live._kept.shape[1] < 24
    whole = model.predict_recording(x, step=step)
    assert [one[:3] for one in found] == list(whole[["start", "end", "label"]].itertuples(False))
    assert np.allclose([x.probabilities for x in found], whole[["p_fast", "p_slow"]], atol=1e-12)


def test_a_stream_in_other_units_earns_a_warning(checkpoint, caplog):
    x = np.tile(recording(8)[["a", "b"]].to_numpy().T, 2)
    for unit in (1, 1000):
        live = load(checkpoint).live()
        for chunk in np.array_split(unit * x, 20, axis=1):
            live.push(chunk)
        assert ("unlike the training series" in caplog.text) == (unit > 1)


def test_a_bad_chunk_is_refused_and_changes_nothing(checkpoint):
    live = load(checkpoint).live()
    with pytest.raises(ValueError, match="Sample 0 is infinite"):
        live.push(np.full((2, 5), np.inf))
    assert live.push(np.ones((2, 20))) == []
    assert [one.start for one in live.push(np.ones((2, 24)), after_gap=True)] == [20]


@pytest.mark.parametrize(("size", "form"), [(300, "all"), (10**6, "all"), (900, "bare")])
def test_standard_input_gives_the_rows_of_the_file(predict, monkeypatch, size, form):
    frame = with_gaps(recording(5))
    frame = frame[["time", "b", "a", "label"]] if form == "all" else recording(5)[["a", "b"]]
    Path("new.csv").write_text(text := frame.to_csv(index=False, header=form == "all"))
    predict("input=new.csv", "output=out.csv").succeeded()
    send(monkeypatch, text, size)
    assert predict("input=-").succeeded().out == Path("out.csv").read_text()


def test_what_cannot_work_is_refused(predict, monkeypatch):
    text = (frame := recording(6)).to_csv(index=False)
    Path("new.csv").write_text(text)
    predict("input=new.csv").refused("output")
    predict("input=new.csv", "output=a.csv", "bouts=a.csv").refused("same file")
    predict("input=new.csv", "output=a.csv", "bouts=new.csv").refused("overwrite the input")
    predict("input=new.csv", "output=a.csv", "bouts=b.csv", "bout_cost=-1").refused("0 or more")
    predict("input=-", "bouts=b.csv").refused("whole file")
    send(monkeypatch, frame.assign(time=frame["time"] / 2).to_csv(index=False), 500)
    predict("input=-").refused("100 Hz")
    send(monkeypatch, text[:100], 500)
    predict("input=-").refused("ended before")
    lines = text.splitlines()
    lines[99] = "1.96,oops,0,slow"
    send(monkeypatch, "\n".join(lines), 500)
    predict("input=-", "output=early.csv").refused("standard input, line 100")
    assert rows("early.csv")[0]["start"] == "0"


@pytest.mark.slow
def test_a_row_comes_while_the_pipe_is_still_open(checkpoint):
    command = [sys.executable, "-m", "otwnet", "predict", f"checkpoint={checkpoint}", "input=-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=CHECKOUT, text=True, **pipes) as process:
        process.stdin.write(recording(7)[:24].to_csv(index=False))
        process.stdin.flush()
        assert process.stdout.readline().startswith("start,end")
        assert process.stdout.readline().startswith("0,24,0.0,0.48,slow")
    assert process.returncode == 0
