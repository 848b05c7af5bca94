import numpy as np
import pytest


@pytest.fixture(scope="session")
def assert_same_numbers():
    def check(first, second):
        assert list(first) == list(second) and first.notes == second.notes
        for name in first:
            assert np.array_equal(first.ticks(name), second.ticks(name))
            assert first[name].dtype == object or first[name].tobytes() == second[name].tobytes(), name

    return check
