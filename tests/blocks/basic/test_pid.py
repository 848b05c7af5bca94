import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import PID, Diagram, InputError


def response(block, **inputs):
    d = Diagram()
    pid = d.add("pid", block)
    for port in inputs:
        d.connect(d.input(port), pid[port])
    return d.run(len(inputs["u"]), inputs=inputs)["pid.y"].tolist()


def test_the_integral_reaches_the_limit_and_stops_there():
    assert response(PID(0, 1, limits=(-1, 1)), u=[2, 2, 2, 0.1]) == [1, 1, 1, 1]
    assert response(PID(0, 1, limits=(-1, 1)), u=[2, 2, 2, -0.25]) == [1, 1, 1, 0.75]


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=20))
def test_a_limited_integrator_is_a_clipped_running_sum(errors):
    total, expected = 0.0, []
    for error in errors:
        total = np.clip(total + 0.7 * error, -1, 2)
        expected.append(total)
    assert np.allclose(response(PID(0, 0.7, limits=(-1, 2)), u=errors), expected)


def test_the_derivative_of_the_measurement_gives_no_kick():
    measured, set_point = np.array([3, 3, 3, 3.5]), np.array([4, 4, 9, 9])
    pid = PID(1, 0, 10, derivative_of="measurement")
    assert response(pid, u=set_point - measured, measurement=measured) == [1, 1, 6, 5.5 - 10 * 0.5]
    with pytest.raises(InputError, match="measurement"):
        PID(1, derivative_of="measurment")
