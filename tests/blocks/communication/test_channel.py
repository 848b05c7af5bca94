"""The block in a diagram of one's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import BlockError, Channel, Diagram, Gain, InputError, Problem, Sequence, Step, Sum, regulator


def through(channel, values, seed=0):
    d = Diagram()
    d.connect(d.add("source", Sequence(values)).y, d.add("link", channel).u)
    result = d.run(len(values), seed)
    return result["link.y"], result["link.arrived"]


def runs_of(lost):
    edges = np.diff(np.concatenate([[0], lost, [0]]))
    return np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0)


@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.7), (1, 1), (6, 6)])
def test_the_share_lost_and_the_mean_length_of_a_burst(burst, length):
    y, arrived = through(Channel(loss=0.3, burst=burst), np.ones((500, 100)))
    assert np.array_equal(y, arrived) and 1 - arrived.mean() == pytest.approx(0.3, abs=0.015)
    assert np.concatenate([runs_of(~each) for each in arrived.T]).mean() == pytest.approx(length, rel=0.05)
    assert abs(np.corrcoef(arrived[:, :50].ravel(), arrived[:, 50:].ravel())[0, 1]) < 0.05


def test_settings_by_entry_leave_the_others_perfect():
    values = np.arange(1.0, 13).reshape(4, 3)
    y, _ = through(Channel(loss={0: 1}, delay={1: 2}, step={2: 5}), values)
    assert y.tolist() == [[0, 0, 5], [0, 0, 5], [0, 2, 10], [0, 5, 10]]


def test_what_a_gap_puts_out():
    values = np.arange(1.0, 41)
    (zero, arrived), (held, _), (nan, _) = (
        through(Channel(loss=0.5, missing=each), values) for each in (0, "hold", np.nan)
    )
    assert np.array_equal(zero, values * arrived) and np.array_equal(held, np.maximum.accumulate(zero))
    assert np.array_equal(np.isnan(nan), ~arrived) and 5 < arrived.sum() < 35


def test_a_random_delay_is_even_and_an_overtaken_packet_is_passed_over():
    ticks = np.arange(300.0)[:, None] + np.zeros(100)
    y, arrived = through(Channel(delay=(1, 3), missing="hold"), ticks)
    assert (np.diff(y, axis=0) >= 0).all() and np.array_equal(np.diff(y, axis=0)[4:] > 0, arrived[5:])
    # The newest packet is 1 tick old with the chance 1/3, and otherwise 2 with the chance 2/3.
    shares = [np.mean((ticks - y)[4:] == age) for age in (1, 2, 3)]
    assert shares == pytest.approx([1 / 3, 4 / 9, 2 / 9], abs=0.015)


@settings(max_examples=25)
@given(st.integers(0, 999), st.booleans())
def test_send_on_delta_is_the_loop_written_by_hand(seed, acknowledged):
    values = np.cumsum(np.random.default_rng(seed).standard_normal(40))
    _, is_up = through(Channel(loss=0.3), values, seed)  # the draws do not depend on what is sent
    y, _ = through(Channel(loss=0.3, threshold=1.5, acknowledged=acknowledged), values, seed)
    last, shown, expected = np.inf, 0.0, []
    for value, up in zip(values, is_up, strict=True):
        if abs(value - last) >= 1.5:
            last, shown = value if up or not acknowledged else last, value if up else shown
        expected.append(shown)
    assert y.tolist() == expected


def test_a_buffer_is_played_until_it_runs_out():
    plans = 10.0 * np.arange(1, 61)[:, None] + np.arange(3)
    y, arrived = through(Channel(loss=0.6, buffer=3), plans)
    for tick in range(60):
        age = next((age for age in range(min(3, tick + 1)) if arrived[tick - age]), None)
        assert y[tick] == (0 if age is None else plans[tick - age, age])


def test_a_delay_breaks_an_algebraic_loop_and_counts_the_blocks_own_ticks():
    d = Diagram()
    total = d.add("sum", Sum("++"))
    d.connect(d.add("step", Step()).y, total.u1)
    d.connect(total.y, d.add("link", Channel(delay=1), period=2).u)
    d.connect("link.y", total.u2)
    assert d.run(6)["sum.y"].tolist() == [1, 1, 2, 2, 3, 3]


def test_it_waits_for_a_slower_sources_first_vector():
    d = Diagram()
    d.connect(d.add("source", Sequence(np.ones((9, 2)))).y, d.add("late", Gain(2.0), offset=2).u)
    d.connect("late.y", d.add("link", Channel(loss={1: 1})).u)
    assert d.run(4)["link.y"].tolist() == [[0, 0], [0, 0], [2, 0], [2, 0]]


def test_packets_in_flight_cross_a_checkpoint(tmp_path):
    d = Diagram()
    values = np.random.default_rng(0).standard_normal((30, 3))
    d.connect(d.add("source", Sequence(values)).y, d.add("link", Channel(0.3, 3, (1, 4), 0.1, 0.5)).u)
    begun = d.start(7)
    begun.run(11)
    begun.save(tmp_path / "link")
    resumed = d.resume(tmp_path / "link")
    resumed.run(19)
    assert np.array_equal(resumed.result()["link.y"], d.run(30, 7)["link.y"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"loss": 30}, r"loss must be one number in \[0, 1\]"),
        ({"loss": [0.1, 0.2]}, "dict by device"),
        ({"loss": {"a": np.nan}}, r"loss\['a'\]"),
        ({"loss": 0.9, "burst": 2}, "burst of at least 9"),
        ({"burst": 0.5}, "burst"),
        ({"delay": 0.5}, "in ticks"),
        ({"delay": (3, 1)}, "least delay first"),
        ({"delay": (1, 2, 3)}, "a pair"),
        ({"delay": 10**9}, "at most 1,000"),
        ({"step": -1}, "step"),
        ({"missing": "held"}, "'hold'"),
        ({"acknowledged": "no"}, "True or False"),
        ({"buffer": 0}, "buffer"),
        ({"buffer": 2, "threshold": 1}, "only one"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Channel(**settings)


def test_a_signal_that_does_not_fit_names_the_block_and_the_remedy():
    with pytest.raises(BlockError, match=r"link.*5 is no candidate entry"):
        through(Channel(loss={5: 0.5}), np.ones((2, 2)))
    with pytest.raises(BlockError, match="a row for each move"):
        through(Channel(buffer=3), np.ones((2, 2)))
    d = regulator(Problem(0.5), actuators=1, sensors=1)
    d.insert("link", Channel(), after="sensors.y")
    with pytest.raises(BlockError, match="sensor_channel="):
        d.run(2)
