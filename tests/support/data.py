"""The measured data sets, which lie beside the project and not in it."""

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
DATASETS = ("DPA_200MHz", "APA_200MHz")


def shared_data(name):
    """A folder of public data. Without it the test skips, or fails when CI=true."""
    folder = SHARED / name
    if not folder.is_dir():
        reason = f"../shared/data/{name} is absent; docs/formats.md says where it comes from"
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


def dataset_folder(name):
    return shared_data(f"opendpd/{name}")
