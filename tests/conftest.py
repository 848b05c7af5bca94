import gc
import os
from itertools import accumulate
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that the tests have imported


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Small matrices run several times slower when NumPy's and SciPy's thread pools compete."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def on_most_seeds():
    """Whether `claim(seed)` holds on more than half of so many seeds, and so at their median.

    The seeds that could no longer change the answer are not run.
    """

    def majority(seeds, claim):
        return any(held > seeds / 2 for held in accumulate(int(claim(seed)) for seed in range(seeds)))

    return majority


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return folder
