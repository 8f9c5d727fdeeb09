"""From a torch module to ONNX, in float or int8."""

import io
import logging
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import torch
from numpy.typing import ArrayLike
from onnxruntime import quantization

OPSET = 17


def to_onnx(module: torch.nn.Module, example: ArrayLike, *, any_width: bool = False) -> bytes:
    """The float graph of a module with one input and one output, for any batch size."""
    graph = io.BytesIO()
    axes = {name: {0: "batch", 1: f"{name}_width"} if any_width else {0: "batch"} for name in "xy"}
    with _quietly():
        torch.onnx.export(
            module.eval(),
            (torch.as_tensor(np.asarray(example, dtype=np.float32)[:1]),),
            graph,
            input_names=["x"],
            output_names=["y"],
            dynamic_axes=axes,
            opset_version=OPSET,
            dynamo=False,
        )
    return graph.getvalue()


def quantize(
    graph: bytes, calibration: ArrayLike | None = None, keep_float: Sequence[str] = ()
) -> bytes:
    """The int8 graph: static with calibration inputs, dynamic without.

    Nodes whose name holds one of `keep_float` stay as they are. Weights use 7 bits, because
    with 8 a processor without VNNI saturates and gives other results.
    """
    model = onnx.load_from_string(graph)
    options = {
        "per_channel": True,
        "reduce_range": True,
        "weight_type": quantization.QuantType.QInt8,
        "nodes_to_exclude": [
            name
            for node in model.graph.node
            if any(part in node.name for part in keep_float)
            for name in (node.name, f"{node.name}_MatMul")  # the quantizer renames a Gemm
        ],
    }
    with tempfile.TemporaryDirectory() as folder, _quietly():
        target = Path(folder, "int8.onnx")
        if calibration is None:
            operators = ["MatMul", "Conv", "LSTM"]
            quantization.quantize_dynamic(model, target, operators, **options)
        else:
            quantization.quantize_static(
                model,
                target,
                _Calibration(calibration),
                op_types_to_quantize=["MatMul", "Gemm", "Conv"],
                activation_type=quantization.QuantType.QUInt8,
                **options,
            )
        return target.read_bytes()


def linear_weights(graph: bytes) -> dict[str, np.ndarray]:
    """The weights and biases of a dynamic int8 graph's linear layers, under torch's names."""
    initializers = onnx.load_from_string(graph).graph.initializer
    stored = {each.name: onnx.numpy_helper.to_array(each) for each in initializers}
    weights = {}
    for name, values in stored.items():
        plain = name.removesuffix("_quantized")
        if plain != name:
            values = (values.astype(np.float32) - stored[f"{plain}_zero_point"]) * stored[
                f"{plain}_scale"
            ]
        if plain.endswith((".weight_Transposed", ".bias")):  # the quantizer makes a Gemm a MatMul
            weights[plain.removesuffix("_Transposed")] = values.T
    return weights


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, inputs: ArrayLike) -> None:
        self._batches = iter([{"x": np.asarray(inputs, dtype=np.float32)}])

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._batches, None)


@contextmanager
def _quietly() -> Iterator[None]:
    """The exporters advise on things that a user of the trainer cannot act on."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(logging.NOTSET)
