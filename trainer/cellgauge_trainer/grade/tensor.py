"""Just enough to write an ONNX graph as arithmetic.

A grader's forward pass exists only in this form, so what is scored is what is shipped. Its
learnt tables are marked as `Weights`, which an int8 graph stores in 8 bits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from cellgauge.samples import Floats

Precision = Literal["int8", "float32"]

OPSET, IR_VERSION = 17, 8
INT8_LIMIT = 127


class Tensor:
    """The output of one operator. Inputs that are not tensors are constants."""

    def __init__(self, operator: str, *inputs: Any, **attributes: Any) -> None:
        self.operator, self.inputs, self.attributes = operator, inputs, attributes

    def __add__(self, other: Any) -> Tensor:
        return Tensor("Add", self, other)

    def __sub__(self, other: Any) -> Tensor:
        return Tensor("Sub", self, other)

    def __mul__(self, other: Any) -> Tensor:
        return Tensor("Mul", self, other)

    def __truediv__(self, other: Any) -> Tensor:
        return Tensor("Div", self, other)

    def __matmul__(self, other: Any) -> Tensor:
        return Tensor("MatMul", self, other)

    def sum(self, axis: int) -> Tensor:
        return Tensor("ReduceSum", self, [axis], keepdims=0)

    def normalised(self) -> Tensor:
        """Each row divided by its sum."""
        return self / Tensor("ReduceSum", self, [1])

    def softmax(self) -> Tensor:
        return Tensor("Softmax", self, axis=1)

    def zeros(self) -> Tensor:
        """A column of zeros, by which a constant takes the size of the batch."""
        return Tensor("ReduceSum", self, [1]) * 0.0


INPUT = Tensor("input")


@dataclass(frozen=True)
class Weights:
    """A learnt table. In int8 each column has its own scale, or a vector one for all."""

    values: Floats

    def stored_as(self, precision: Precision) -> Tensor | Floats:
        if precision == "float32":
            return self.values
        scale = np.maximum(np.abs(self.values).max(axis=0), 1e-12) / INT8_LIMIT
        levels = np.rint(self.values / scale).astype(np.int8)
        # Scaled in a step of its own: ONNX Runtime would otherwise fuse it into a product that
        # rounds the input too, and differently on each processor.
        return Tensor("DequantizeLinear", levels, 1.0) * scale


def to_onnx(output: Tensor, inputs: int, outputs: int, precision: Precision = "float32") -> bytes:
    """The graph from INPUT, of shape (batch, inputs), to `output`."""
    nodes, constants, names = [], [], {id(INPUT): "x"}
    tables = []  # kept alive, so that no id is used twice

    def name_of(value: Any) -> str:
        if id(value) in names:
            return names[id(value)]
        if isinstance(value, Weights):
            tables.append(value.stored_as(precision))
            name = name_of(tables[-1])
        elif isinstance(value, Tensor):
            sources = [name_of(source) for source in value.inputs]
            name = "y" if value is output else f"t{len(names)}"
            nodes.append(helper.make_node(value.operator, sources, [name], **value.attributes))
        else:
            array, name = np.asarray(value), f"c{len(names)}"
            array = array.astype(np.float32) if array.dtype.kind == "f" else array
            constants.append(numpy_helper.from_array(array, name))
        names[id(value)] = name
        return name

    name_of(output)
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", inputs])
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, ["batch", outputs])
    graph = helper.make_graph(nodes, "grader", [x], [y], constants)
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model(graph, ir_version=IR_VERSION, opset_imports=opsets).SerializeToString()
