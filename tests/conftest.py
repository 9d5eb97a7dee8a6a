"""Data that all tests share."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.fits import barents_data, example_data

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("quick")
gc.set_threshold(200_000)  # compiled programs pile up, and every full collection walks them all

# These compile the most, and are left to `make test-long`. Single tests elsewhere carry the mark themselves.
LONG = {
    "analysis": "own_models sharing specification",
    "batches": "batches cluster cluster_faults",
    "cli": "data_warnings fits studies",
    "estimation/laplace": "nonlinear",
    "modelling/own": "changes data page state_space",
    "models/bifrost": "advice projection slips stomachs",
    "models/bifrost/state_space": "fits",
    "models/cod": "projection",
    "models/multspec": "multspec",
    "models/scenario_c": "projection",
    "report": "studies",
    "simulation": "search",
    "studies": "comparison",
    "studies/draws": "sampling",
}


def pytest_itemcollected(item):
    folder = item.path.parent.relative_to(Path(__file__).parent).as_posix()
    if item.path.stem.removeprefix("test_") in LONG.get(folder, "").split():
        item.add_marker("long")


@pytest.fixture(scope="session")
def sources():
    """The folder of public files. Tests never download them."""
    folder = Path(os.environ.get("BIFROST_SOURCES") or Path(__file__).parents[2] / "shared" / "sources").resolve()
    if not folder.is_dir():
        reason = f"the public files are not in {folder}; set BIFROST_SOURCES"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def barents(sources):
    return barents_data(sources)


@pytest.fixture(scope="session")
def example():
    return example_data()
