"""Periods that come out of arithmetic, such as the difference of two times in a log."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import Clock, Diagram, StateSpace, WiringError


def two_clocks(first, second):
    d = Diagram()
    d.add("measured", Clock(), seconds=first)
    d.add("stated", Clock(), seconds=second)
    return d


def test_a_sample_time_from_a_log_is_the_stated_one():
    t = 0.01 * np.arange(1000)
    d = Diagram()
    d.connect(
        d.add("clock", Clock(), seconds=0.01).y,
        d.add("lag", StateSpace(0.5, 1, sample_time=t[501] - t[500])).u,
    )
    result = d.run(100)
    assert result.dt == Fraction(1, 100) and len(result["lag.y"]) == len(result["clock.y"]) == 100


@given(st.sampled_from([0.01, 0.25, 1e-3, 1 / 60, 1 / 44100, 3600.0, 2e-6]), st.integers(0, 10**5))
def test_any_difference_in_a_long_record(period, row):
    assert float(two_clocks((row + 1) * period - row * period, period).start().dt) == period


def test_single_precision():
    assert two_clocks(np.float32(0.01), 0.02).start().dt == Fraction(1, 100)


@given(st.floats(1e-6, 1e3))
def test_an_arbitrary_period_keeps_nine_digits(period):
    assert float(Diagram(period).start().dt) == pytest.approx(period, rel=1e-9)


def test_periods_that_almost_agree_are_refused_by_name():
    since_1970 = 1.7e9
    with pytest.raises(WiringError, match=r"'measured'.*'stated'.*Round"):
        two_clocks(since_1970 + 0.01 - since_1970, 0.01).start()
