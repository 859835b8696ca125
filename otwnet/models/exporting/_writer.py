"""The nodes and constants of an ONNX graph, as they are written one by one."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from onnx import GraphProto, NodeProto, helper, numpy_helper

# The dtype of a value and its shape, in which a name or None stands for a size that varies.
Kind = tuple[Any, Sequence[int | str | None]]


class Writer:
    """A value is known by its name. Wherever one is expected, anything else becomes a constant."""

    def __init__(self, named: list[int] | None = None) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: dict[str, np.ndarray] = {}
        self._named = named or [0]  # how many names are given; inner writers count along

    def name(self) -> str:
        self._named[0] += 1
        return f"v{self._named[0]}"

    def inner(self) -> "Writer":
        """A writer for the body of a loop, which can read the values of this one."""
        return Writer(self._named)

    def fork(self) -> "Writer":
        """An empty writer that will give the same names as this one."""
        return Writer(self._named.copy())

    def constant(self, value: Any) -> str:
        """Python's integers become int64, and its floats float32."""
        array = np.array(value, np.float32 if type(value) is float else None)
        self.constants[name := self.name()] = array
        return name

    def __call__(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node, and return its output."""
        return self.several(1, operator, *inputs, **attributes)[0]

    def several(self, outputs: int, operator: str, *inputs: Any, **attributes: Any) -> list[str]:
        """Add a node with so many `outputs`."""
        given = [one if isinstance(one, str) else self.constant(one) for one in inputs]
        names = [self.name() for _ in range(outputs)]
        self.nodes.append(helper.make_node(operator, given, names, **attributes))
        return names

    def rename(self, value: str, name: str) -> None:
        self.nodes.append(helper.make_node("Identity", [value], [name]))

    def cast(self, value: str, dtype: Any) -> str:
        return self("Cast", value, to=_element(dtype))

    def graph(self, inputs: Mapping[str, Kind], outputs: Mapping[str, Kind]) -> GraphProto:
        """All that has been written, without what the `outputs` do not need."""
        needed, nodes = set(outputs), []
        for node in reversed(self.nodes):
            if needed.intersection(node.output):
                needed.update(_read_by(node))
                nodes.append(node)
        constants = [
            numpy_helper.from_array(v, k) for k, v in self.constants.items() if k in needed
        ]
        ends = (
            [helper.make_tensor_value_info(k, _element(t), shape) for k, (t, shape) in end.items()]
            for end in (inputs, outputs)
        )
        return helper.make_graph(nodes[::-1], self.name(), next(ends), next(ends), constants)

    def loop_body(
        self, turn: str, carried: Mapping[str, Kind], outputs: Mapping[str, Kind]
    ) -> GraphProto:
        """`graph`, for a Loop that takes all its turns. `turn` is the name of their counter."""
        going, flag = self.name(), (np.bool_, ())
        inputs = {turn: (np.int64, ()), going: flag, **carried}
        return self.graph(inputs, {self("Identity", going): flag, **outputs})


def _element(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


def _read_by(node: NodeProto) -> Iterator[str]:
    yield from node.input
    for attribute in node.attribute:
        for inner in attribute.g.node:
            yield from _read_by(inner)
