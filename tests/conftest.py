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
