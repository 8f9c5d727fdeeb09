"""One ONNX graph on ONNX Runtime."""

import numpy as np
import onnxruntime
from numpy.typing import ArrayLike

from cellgauge.errors import BundleError
from cellgauge.models.manifest import SelfTest
from cellgauge.samples import Floats


class Network:
    def __init__(self, graph: bytes, name: str) -> None:
        options = onnxruntime.SessionOptions()
        # The models are tiny: a thread pool or a memory arena would cost more than it saves.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4
        self.name = name
        try:
            self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
            self._input = self._session.get_inputs()[0].name
        except Exception as error:  # ONNX Runtime's errors share no base class
            raise BundleError(f"{name} is not a model that this agent can run: {error}") from error

    def __call__(self, batch: ArrayLike) -> Floats:
        inputs = {self._input: np.asarray(batch, dtype=np.float32)}
        return np.asarray(self._session.run(None, inputs)[0], dtype=np.float64)

    def check(self, test: SelfTest) -> None:
        try:
            output = self(np.reshape(test.input, test.shape)).ravel()
            deviation = np.max(np.abs(output - np.reshape(test.output, output.shape)))
        except Exception as error:
            raise BundleError(f"{self.name} failed its self-test: {error}") from error
        if not deviation <= test.tolerance:
            raise BundleError(
                f"{self.name} failed its self-test: off by {deviation:.3g}, "
                f"where {test.tolerance:.3g} is allowed"
            )
