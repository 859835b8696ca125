"""A whole graph, which takes its batch a block at a time so that memory does not grow with it."""

from collections.abc import Callable, Sequence

import numpy as np
from onnx import GraphProto
from torch import Tensor

from otwnet.models.exporting._operators import numpy_dtype
from otwnet.models.exporting._recorder import record
from otwnet.models.exporting._writer import Kind, Writer


def blockwise_graph(
    module: Callable[..., Sequence[Tensor]],
    examples: dict[str, Tensor],
    output_names: Sequence[str],
    most: int,
) -> GraphProto:
    """`module`, on blocks of at `most` so many rows. `examples` are as `record` takes them.

    The first input sets the size of the batch. Any other of one axis may have one value for all.
    """
    write = Writer()
    batch = write("Shape", next(iter(examples)), end=1)
    count = write("Squeeze", batch)
    turns = write("Div", write("Add", count, most - 1), most)
    # A loop's outputs must be alike, so the blocks are of one size and the last row fills up.
    size = write("Div", write("Add", count, write("Sub", turns, 1)), write("Max", turns, 1))
    sources = [write("Expand", k, batch) if one.ndim == 1 else k for k, one in examples.items()]

    body = write.inner()
    turn = body.name()
    first = body("Mul", turn, size)
    rows = body("Min", body("Range", first, body("Add", first, size), 1), write("Sub", count, 1))
    blocks = [body("Gather", source, rows) for source in sources]
    results = record(body, module, dict(zip(blocks, examples.values(), strict=True)))
    graph = body.loop_body(turn, {}, {name: _kind(one, None) for name, one in results.items()})

    stacks = write.several(len(results), "Loop", turns, True, body=graph)
    outputs = dict(zip(output_names, results.values(), strict=True))
    for stack, (name, example) in zip(stacks, outputs.items(), strict=True):
        joined = write("Reshape", stack, np.array([-1, *example.shape[1:]]))
        write.rename(write("Slice", joined, [0], batch, [0]), name)
    ends = ({name: _kind(one, "batch") for name, one in end.items()} for end in (examples, outputs))
    return write.graph(*ends)


def _kind(example: Tensor, batch: str | None) -> Kind:
    return numpy_dtype(example.dtype), (batch, *example.shape[1:])
