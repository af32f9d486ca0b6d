"""The paper's NED model against the package's own."""

import casadi as ca
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model import dynamics, paper_model
from rcoa_nmpc.model.frames import quaternion_from_rpy, rotation_body_to_world
from rcoa_nmpc.model.state import State


def vectors(low, high, size=3):
    return st.tuples(*[st.floats(low, high)] * size).map(np.array)


def _both_steps():
    own, paper, thrusts = ca.SX.sym("own", 17), ca.SX.sym("paper", 12), ca.SX.sym("thrusts", 4)
    parameters = ca.SX(dynamics.model_parameters(load_vehicle("paper")))
    calm = ca.SX(dynamics.DISTURBANCE.pack(acceleration_world=0, angular_acceleration=0, gain_error=0))
    after = [dynamics.advance(own, thrusts, 0.002, parameters, calm)]
    after.append(paper_model.runge_kutta_step(paper, thrusts, 0.002))
    return ca.Function("both", [own, paper, thrusts], after)


BOTH_STEPS = _both_steps()
attitudes = vectors(-1, 1).map(lambda angles: quaternion_from_rpy(angles * [3.0, 1.0, 3.0]))
states = st.builds(State, st.just(0.0), vectors(-9, 9), vectors(-15, 15), attitudes, vectors(-3, 3))


def assert_same(first, second, tolerance):
    for name in ("position", "velocity", "body_rates"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), atol=tolerance)
    rotations = [rotation_body_to_world(state.quaternion) for state in (first, second)]
    np.testing.assert_allclose(*rotations, atol=tolerance)


@given(states, vectors(0, 20, 4))
def test_both_models_fly_the_same_motion(state, thrusts):
    own, paper = np.append(state.as_vector(), thrusts), paper_model.from_state(state)
    for _ in range(10):
        own, paper = BOTH_STEPS(own, paper, thrusts)
    own_state = State.from_vector(0.0, own.full().ravel())
    assert_same(paper_model.to_state(0.0, paper.full().ravel()), own_state, 1e-5)


@given(states)
def test_conversions_agree(state):
    vector = paper_model.from_state(state)
    assert_same(paper_model.to_state(0.0, vector), state, 1e-9)
    position, rotation = paper_model.pose_world(ca.DM(vector))
    np.testing.assert_allclose(position.full().ravel(), state.position)
    np.testing.assert_allclose(rotation.full(), rotation_body_to_world(state.quaternion), atol=1e-9)
    np.testing.assert_allclose(float(paper_model.forward_speed(ca.DM(vector))), state.velocity[0], atol=1e-9)


def test_it_falls_down_the_third_axis_and_hovers_on_its_weight():
    falling = paper_model.derivative(ca.DM.zeros(12), ca.DM.zeros(4)).full().ravel()
    np.testing.assert_allclose(falling[paper_model.VELOCITY_BODY], [0, 0, 9.81])
    hovering = paper_model.derivative(ca.DM.zeros(12), ca.DM([paper_model.HOVER_INPUT] * 4))
    np.testing.assert_allclose(hovering.full(), 0, atol=1e-12)
