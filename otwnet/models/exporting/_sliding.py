"""The sliding kernel as two ONNX loops: over the groups, and over tiles of their positions.

So the graph does not grow with the prototypes, and the distances in hand stay in the cache.
`distances/_sliding_plain.py` has the same mathematics in plain form.
"""

import numpy as np
from numpy import ndarray

from otwnet.kernels.sliding_constants import (
    CENTRE,
    FLAT,
    GROUP,
    MEANS,
    PADDING,
    PLACE_PRIOR,
    POSITIONS,
    RAMP,
    RIVALS,
    SCALE,
    STARTS,
    STEP,
    STRIDE,
    TAPS,
    WINDOW,
    WINS_FLOOR,
)
from otwnet.models.exporting._writer import Writer

TILE = 4096  # positions, over all series of the block, that are worked on at once

Fields = dict[str, str]  # the name of each of one group's values


def sliding_features(
    write: Writer,
    running: str,
    plan: ndarray,
    prototypes: ndarray,
    thresholds: ndarray,
    margins: ndarray,
) -> str:
    """The features `(N, 4, 32 G)`, from arguments as `kernels/sliding_cpu.py` takes them."""
    taps, real = int(plan[0, TAPS]), np.float32
    centring = np.eye(taps) - plan[:, CENTRE, None, None] / taps
    fields = {
        "positions": plan[:, POSITIONS],
        "window": plan[:, WINDOW],
        "weight": (1 / plan[:, WINDOW]).astype(real),
        "stride": plan[:, STRIDE],
        "end": plan[:, MEANS] * plan[:, STRIDE],
        "last": plan[:, MEANS] - 1,
        "first_means": (np.arange(taps) * plan[:, STEP, None] - plan[:, PADDING, None])[..., None],
        "starts": plan[:, STARTS:, None],
        "anchoring": (np.eye(taps) - np.eye(1, taps) * plan[:, CENTRE, None, None]).astype(real),
        "centring": centring.astype(real),
        # Frames that are not scaled get a variance of 1.
        "averaging": (np.ones((1, taps)) * plan[:, SCALE, None, None] / taps).astype(real),
        "floor": np.where(plan[:, SCALE], FLAT**2, 1).astype(real),
        "prototypes": prototypes[..., None],
        "per_threshold": 1 / thresholds[..., None],
        "margin": margins,
    }
    batch = write("Shape", running, end=1)
    tile = write("Squeeze", write("Max", write("Div", [TILE], batch), [1]))
    columns = write("Transpose", running)  # so that a gather takes all series at once

    body = write.inner()
    own = {field: body.name() for field in fields}
    totals = _pool_group(body, own, columns, batch, tile, prototypes.shape[1], taps)
    kinds = {own[field]: (values.dtype, values.shape[1:]) for field, values in fields.items()}
    graph = body.graph(kinds, dict.fromkeys(totals, (real, (GROUP, None))))
    nearest, matches, moment, wins = write.several(
        4, "Scan", *fields.values(), body=graph, num_scan_inputs=len(fields)
    )

    count = plan[:, POSITIONS, None, None].astype(real)
    wins = write("Div", wins, count * margins[:, None, None])
    features = (
        write("Relu", nearest),
        write("Div", matches, count),
        write("Sqrt", write("Add", wins, WINS_FLOOR)),
        write("Div", write("Div", moment, count), write("Add", matches, PLACE_PRIOR)),
    )
    rows = write("Reshape", write("Concat", *features, axis=0), [4 * thresholds.size, -1])
    return write("Reshape", write("Transpose", rows), [-1, 4, thresholds.size])


def _pool_group(
    write: Writer, own: Fields, columns: str, batch: str, tile: str, rows: int, taps: int
) -> list[str]:
    """Over all positions: the least distance, and the sums of `_pool_tile`. Each is `(32, N)`."""
    middle = write("Mul", write.cast(write("Sub", own["positions"], 1), np.float32), 0.5)
    means = _means(write, own, columns)
    body = write.inner()
    turn, before = body.name(), [body.name() for _ in range(4)]
    first = body("Mul", turn, tile)
    positions = body("Range", first, body("Min", body("Add", first, tile), own["positions"]), 1)
    distances = _distances(body, own, _frames(body, own, means, positions, taps), rows)
    offsets = body("Sub", body.cast(positions, np.float32), middle)
    shape = body("Concat", [GROUP], batch, [-1], axis=0)
    parts = _pool_tile(body, own, distances, offsets, shape)
    after = [body(*step) for step in zip(("Min", "Add", "Add", "Add"), before, parts, strict=True)]

    kind = np.float32, (GROUP, None)
    graph = body.loop_body(turn, dict.fromkeys(before, kind), dict.fromkeys(after, kind))
    turns = write("Add", write("Div", write("Sub", own["positions"], 1), tile), 1)
    zeros = write("Expand", 0.0, write("Concat", [GROUP], batch, axis=0))
    starts = write("Add", zeros, np.inf), zeros, zeros, zeros
    return write.several(4, "Loop", turns, True, *starts, body=graph)


def _means(write: Writer, own: Fields, columns: str) -> str:
    """Those of all windows, `(channels, means, N)`."""
    starts = write("Add", write("Range", 0, own["end"], own["stride"]), own["starts"])
    ends = write("Add", starts, own["window"])
    sums = write("Sub", write("Gather", columns, ends), write("Gather", columns, starts))
    return write("Mul", write.cast(sums, np.float32), own["weight"])


def _frames(write: Writer, own: Fields, means: str, positions: str, taps: int) -> str:
    """`(channels, taps, N P)`."""
    places = write("Clip", write("Add", own["first_means"], positions), 0, own["last"])
    frames = write("Transpose", write("Gather", means, places, axis=1), perm=[0, 1, 3, 2])
    frames = write("Reshape", frames, [0, taps, -1])
    # Less its first tap, a flat frame is zero whatever its level, and rounding is not blown up.
    frames = write("MatMul", own["centring"], write("MatMul", own["anchoring"], frames))
    variance = write("MatMul", own["averaging"], write("Mul", frames, frames))
    return write("Div", frames, write("Sqrt", write("Add", variance, own["floor"])))


def _distances(write: Writer, own: Fields, frames: str, rows: int) -> str:
    """`(32, N P)`. Runtimes sum rows fastest by a product, and their `Min` is slow."""
    gaps = write("Abs", write("Sub", write("Reshape", frames, [rows, 1, -1]), own["prototypes"]))
    total = write("MatMul", np.ones((1, rows), np.float32), write("Reshape", gaps, [rows, -1]))
    return write("Reshape", total, [GROUP, -1])


def _pool_tile(write: Writer, own: Fields, distances: str, offsets: str, shape: str) -> list[str]:
    """The least distance, and the sums of the matches, of their `offsets` and of the wins."""

    def over_positions(operator: str, values: str) -> str:
        return write(operator, write("Reshape", values, shape), [2], keepdims=0)

    relative = write("Mul", distances, own["per_threshold"])
    match = write("HardSigmoid", relative, alpha=-1 / RAMP, beta=0.5 + 1 / RAMP)
    profiles = write("Flatten", write("Reshape", match, shape), axis=2)
    moment = write("Gemm", write("Unsqueeze", offsets, [0]), profiles, transB=1)
    rivals = write("Reshape", distances, [RIVALS, -1])
    least = write("Min", *write.several(RIVALS, "Split", rivals, num_outputs=RIVALS))
    win = write("Relu", write("Sub", write("Add", least, own["margin"]), rivals))
    return [
        over_positions("ReduceMin", distances),
        over_positions("ReduceSum", match),
        write("Reshape", moment, [GROUP, -1]),
        over_positions("ReduceSum", win),
    ]
