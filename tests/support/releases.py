"""Small signed bundles for the simulated cell, each with one real ONNX model."""

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from onnx import TensorProto, helper

from cellgauge.config.base import Section
from cellgauge.models import archive, signing
from cellgauge.models.manifest import Cell
from cellgauge_trainer.bundle.writer import add_model, start_bundle, write_card_section
from tests.support.telemetry import RATINGS

PROFILE = "my-cell"
CELL = Cell(chemistry="simulated NMC", **RATINGS)
KEY, OTHER_KEY = (Ed25519PrivateKey.from_private_bytes(bytes([n] * 32)) for n in (1, 2))
PUBLIC_KEY = signing.public_key_text(KEY)


def negation():
    x, y = (helper.make_tensor_value_info(n, TensorProto.FLOAT, [None, 2]) for n in "xy")
    graph = helper.make_graph([helper.make_node("Neg", ["x"], ["y"])], "negation", [x], [y])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    return model.SerializeToString()


def bundle_folder(parent, version, profile=PROFILE, cell=CELL, model="spare"):
    folder = parent / f"build-{version}" / profile
    start_bundle(folder, cell, version=version, simulated=True)
    add_model(folder, model, negation(), precision="float32", settings=Section(), probe=np.ones(2))
    write_card_section(folder, "Use", "For tests.")
    return folder


def signed(files, key=KEY):
    return files | {archive.SIGNATURE: signing.sign(files, key)}


def release(parent, version, key=KEY, **options):
    """The files of a signed bundle."""
    return signed(archive.read_bundle(bundle_folder(parent, version, **options)), key)
