"""`find` against the distance functions on every window."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view

import otwnet
from otwnet._errors import InputError
from otwnet.distances import _find


def standardised(x):
    x = x - x[..., :1]
    spread = x.std(-1, keepdims=True)
    return (x - x.mean(-1, keepdims=True)) / np.where(spread > 0, spread, np.inf)


def every_distance(query, recording, normalize=True, distance="otw", **options):
    query, recording = np.atleast_2d(query), np.atleast_2d(recording)
    windows = sliding_window_view(recording, query.shape[1], 1).swapaxes(0, 1)
    is_dead = ((np.ptp(windows, axis=2) == 0) & (np.ptp(query, axis=1) > 0)).any(1) & normalize
    if normalize:
        query, windows = standardised(query), standardised(windows)
    pairwise = otwnet.pairwise_otw if distance == "otw" else otwnet.pairwise_dtw
    return np.where(is_dead, np.nan, pairwise(windows, query[None], **options)[:, 0])


def greedy(distances, length):
    starts = []
    for start in np.argsort(distances, kind="stable"):
        if np.isfinite(distances[start]) and all(abs(start - x) >= length for x in starts):
            starts.append(start)
    return np.array(starts, int)


def walk(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).cumsum(-1)


@pytest.mark.parametrize("seed", range(48))
def test_matches_are_those_of_a_search_through_every_window(seed, monkeypatch):
    monkeypatch.setattr(_find, "BLOCK_VALUES", 1)
    random = np.random.default_rng(seed)
    channels, length = random.integers(1, 4), int(random.integers(5, 70))
    query, recording = walk(channels, length, seed=seed + 99), walk(channels, 1500, seed=seed)
    recording[-1, random.integers(1500, size=3)] = np.nan
    normalize = bool(seed % 2)
    if normalize:
        recording[0, 700 : 700 + length + 20] = recording[0, 699] + 1e-3
    options = {"distance": "dtw", "band": [0, 3, 0.2, None][seed // 6 % 4]}
    if seed % 3:
        options = {"window": [1, 4, 0.3, None][seed // 6 % 4], "split_sign": random.random() < 0.4}
        options |= {"beta": random.choice([0, 2.0]), "waste_cost": random.choice([0, 1, 3.5])}
    expected = every_distance(query, recording, normalize, **options)
    best = greedy(expected, length)

    def check(count, **limits):
        starts, distances = otwnet.find(query, recording, normalize=normalize, **options, **limits)
        assert starts.tolist() == best[:count].tolist()
        np.testing.assert_allclose(distances, expected[starts], rtol=1e-9)

    check(1)
    check(4, k=4)
    check(None, k=10_000)
    check(6, threshold=expected[best[5:7]].mean())
    check(2, threshold=expected[best[5:7]].mean(), k=2)


@pytest.mark.parametrize("options", [{"window": 5}, {"distance": "dtw", "band": 4}])
def test_the_kernel_gives_every_window_its_distance_despite_offsets_and_spikes(options):
    query, recording = walk(2, 37, seed=1), walk(2, 900)
    recording[:, 300:] += 1e9
    recording[0, 100], recording[1, 200] = 1e15, np.nan
    settings = {"distance": "otw", "window": None, "band": None} | options
    scan = _find._scan(query, normalize=True, waste_cost=1, beta=0, split_sign=False, **settings)
    found = scan(recording, limit=1e300)
    expected = every_distance(query, recording, **options)
    np.testing.assert_allclose(np.where(np.isfinite(found), found, np.nan), expected, rtol=1e-9)


@pytest.mark.parametrize("slope", [-1, 0, 1])
def test_a_chain_of_overlaps_is_followed_across_blocks_and_ties_go_to_the_earlier(slope):
    recording = 500.0 + slope * np.arange(403)
    starts, _ = otwnet.find(np.zeros(5), recording, k=1000, normalize=False, window=1)
    expected = every_distance(np.zeros(5), recording, False, window=1)
    assert starts.tolist() == greedy(expected, 5).tolist()


@pytest.mark.parametrize("distance", ["otw", "dtw"])
def test_flat_stretches_and_gaps_are_no_matches(distance):
    query = np.sin(np.arange(20))
    jitter = np.where(query > 0, 0.1 + 0.2, 0.3)
    nothing = [np.zeros(50), np.full(50, 1e9 + 0.1), np.full(50, np.nan), jitter]
    nothing += [np.r_[query[:9], np.inf, query[10:]], np.ma.masked_greater(query, 0.99)]
    assert len(otwnet.find(query, nothing, k=5, distance=distance).starts) == 0


def test_a_channel_that_is_flat_in_the_query_matches_a_flat_one():
    recording = np.stack([walk(300), np.r_[walk(100), np.ones(200)]])
    starts, distances = otwnet.find(recording[:, 150:180], recording)
    assert starts.tolist() == [150] and distances[0] < 1e-9


def test_several_recordings_are_ranked_together_and_no_match_spans_two():
    whole = walk(2, 600)
    query, parts = whole[:, 190:220], [whole[:, :200], whole[:, 200:210], whole[:, 200:]]
    alone = [otwnet.find(query, parts[index], k=5) for index in (0, 2)]
    expected = sorted(
        (distance, index, start)
        for index, one in zip((0, 2), alone, strict=True)
        for start, distance in zip(*one, strict=True)
    )
    for given in (parts, iter(parts)):
        found = otwnet.find(query, given, k=5)
        assert (
            list(zip(found.distances, found.recordings, found.starts, strict=True)) == expected[:5]
        )


def test_arrays_tensors_lists_and_frames_give_the_same():
    recording = walk(2, 300).round()
    query, kept = recording[:, 40:70], recording.copy()
    frame = pd.DataFrame({"b": recording[1], "note": "text", "a": recording[0]})
    expected = otwnet.find(query, recording, k=3)
    for pair in (
        (query.tolist(), recording.tolist()),
        (torch.tensor(query, requires_grad=True), torch.tensor(recording).half()),
        (query.astype(">i2"), np.asfortranarray(recording)),
        (query, recording[None]),
        (frame[["a", "b"]][40:70], frame),
    ):
        np.testing.assert_array_equal(otwnet.find(*pair, k=3), expected)
    np.testing.assert_array_equal(recording, kept)
    assert otwnet.find(frame.a[40:70], frame.a).starts.tolist() == [40]


def test_a_memory_map_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(_find, "BLOCK_VALUES", 4096)
    np.save(tmp_path / "long.npy", walk(1_000_000).astype(np.float32))
    recording = np.load(tmp_path / "long.npy", mmap_mode="r")
    query = recording[900_000:900_200]
    otwnet.find(query, query)
    tracemalloc.start()
    starts, _ = otwnet.find(query, recording, threshold=1e9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert starts[0] == 900_000 and len(starts) > 3000
    assert peak < recording.nbytes / 4


def test_threads_change_nothing():
    query, recording, before = walk(64, seed=1), walk(50_000), torch.get_num_threads()
    results = []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        results.append(otwnet.find(query, recording, k=20))
    torch.set_num_threads(before)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("query", "recording", "options", "words"),
    [
        (walk(50), walk(20), {}, "longest recording has 20"),
        (walk(2, 10), walk(90, 2), {}, r"\(channels, time\)"),
        (walk(10), walk(3, 90), {}, "as a list"),
        (walk(10, 1), walk(90), {}, "two samples"),
        (np.ones(10), walk(90), {}, "flat"),
        ([1, np.nan, 2], walk(90), {}, "gap"),
        (walk(10), "long.csv", {}, "read_series"),
        (walk(10), walk(90) * 1j, {}, "real numbers"),
        (pd.DataFrame({"a": walk(9)}), pd.DataFrame({"b": walk(90)}), {}, "column 'a'"),
        (walk(10), walk(90), {"k": 0}, "k must"),
        (walk(10), walk(90), {"threshold": -1}, "threshold must"),
        (walk(10), walk(90), {"distance": "l2"}, "otw or dtw"),
        (walk(10), walk(90), {"normalize": "no"}, "normalize must"),
    ],
)
def test_bad_input_is_refused_with_its_cause(query, recording, options, words):
    with pytest.raises(InputError, match=words):
        otwnet.find(query, recording, **options)


@pytest.mark.parametrize("distance", ["otw", "dtw"])
def test_one_heartbeat_finds_the_others(shared, distance):
    wfdb = pytest.importorskip("wfdb")
    record = str(shared / "real" / "heartbeats" / "100")
    signal, notes = wfdb.rdrecord(record).p_signal.T, wfdb.rdann(record, "atr")
    beats = notes.sample[np.isin(notes.symbol, list("NAV"))]
    query = signal[:, beats[10] - 60 : beats[10] + 90]
    peaks = otwnet.find(query, signal, k=len(beats), distance=distance).starts + 60
    assert (np.abs(beats[:, None] - peaks).min(1) <= 18).mean() > 0.99  # within 50 ms
