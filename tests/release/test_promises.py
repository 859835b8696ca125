"""Programs keep working, and stored models keep opening."""

import json

import numpy as np
import pytest
import torch

import otwnet
from otwnet.models._checkpoint import FORMAT_VERSION
from otwnet.models._table import NETWORKS
from tests.release.make_checkpoints import FOLDER
from tests.release.public_interface import LIST, public_interface


def test_the_public_interface_is_the_listed_one():
    """Nothing may leave the list once released. To add: python -m tests.release.public_interface"""
    assert public_interface() == LIST.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.ckpt")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_stored_checkpoint_predicts_what_it_did(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    model = otwnet.load(path)
    assert model.classes_.tolist() == expected["classes"]
    actual = model.predict_proba(np.array(expected["X"]))
    np.testing.assert_allclose(actual, expected["probabilities"], atol=1e-5)


def test_the_present_format_has_a_fixture_for_every_layer():
    paths = FOLDER.glob(f"v{FORMAT_VERSION}/*.ckpt")
    stored = [torch.load(path, weights_only=True)["otwnet"] for path in paths]
    assert {about["model"]["layer"] for about in stored} == set(NETWORKS)
    assert {about["format_version"] for about in stored} == {FORMAT_VERSION}
