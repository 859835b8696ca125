"""Finding a query in a long recording, against stumpy and dtaidistance: CPU time on one thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import stumpy
from dtaidistance.subsequence.dtw import subsequence_alignment, subsequence_search
from numpy.lib.stride_tricks import sliding_window_view

import otwnet
from benchmarks.timing import Ratio, in_cpu_time

LENGTH, SAMPLES, MATCHES, BAND = 256, 10_000_000, 10, 13
SHORTER = 50  # times, for dtaidistance, whose alignment would hold 20 GB for all samples


def aligned(query: np.ndarray, recording: np.ndarray) -> list[Any]:
    """One table for the whole recording: no band, and no stretch is normalised."""
    return list(subsequence_alignment(query, recording, use_c=True).kbest_matches(MATCHES))


def windowed(query: np.ndarray, recording: np.ndarray) -> list[Any]:
    """The nearest normalised windows under DTW with a band, pruned by Keogh's bound."""
    query, windows = (
        (x - x.mean(-1, keepdims=True)) / x.std(-1, keepdims=True)
        for x in (query, sliding_window_view(recording, LENGTH))
    )
    search = subsequence_search(query, windows, {"window": BAND + 1}, use_c=True)
    return list(search.kbest_matches(MATCHES))


def compare(kind: str, query: np.ndarray, recording: np.ndarray) -> Iterator[Ratio]:
    otw = partial(otwnet.find, k=MATCHES)
    dtw = partial(otw, distance="dtw", band=BAND)
    match = partial(stumpy.match, max_distance=np.inf, max_matches=MATCHES)
    whole, short = len(recording), len(recording) // SHORTER
    sizes: dict[Callable[..., Any], int] = {otw: whole, dtw: whole, match: whole}
    sizes |= {aligned: short, windowed: short}
    for search in sizes:
        search(query, recording[:5000])
    calls = [partial(search, query, recording[:size]) for search, size in sizes.items()]
    seconds = {
        search: spent * whole / sizes[search]
        for search, spent in zip(sizes, in_cpu_time(*calls), strict=True)
    }
    work = f"the {MATCHES} best of a query of {LENGTH} in {whole:,} samples of {kind}"
    scaled = f"scaled from {short:,} samples"
    for name, ours in (("OTW", otw), ("DTW", dtw)):
        for peer, against, target in (
            (match, "`stumpy.match`", 3),
            (aligned, f"dtaidistance's `subsequence_alignment`, {scaled}", 50),
            (windowed, f"dtaidistance's `subsequence_search`, {scaled}", 50),
        ):
            least = target if ours is otw else None
            yield Ratio(f"{name}, {work}", against, seconds[ours], seconds[peer], at_least=least)


def measure() -> Iterator[Ratio]:
    random = np.random.default_rng(0)
    query, recording = random.normal(size=LENGTH), random.normal(size=SAMPLES)
    yield from compare("a random walk", query.cumsum(), recording.cumsum())
    # Here all stretches are about as far, so bounds and early exits gain least.
    yield from compare("white noise", query, recording[: SAMPLES // 5])
