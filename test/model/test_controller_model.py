"""The controller's model, frames and hull, against things written apart from them."""

import dataclasses
import functools
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multirotors import ring
from scipy.spatial.transform import Rotation

from rcoa_nmpc import State, load_vehicle
from rcoa_nmpc.formats.shipped import shipped_names
from rcoa_nmpc.model import algebra, frames
from rcoa_nmpc.model.dynamics import DISTURBANCE, advance, model_parameters
from rcoa_nmpc.model.hull import hull_vertices
from rcoa_nmpc.sim.airframe import Airframe
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.world.plant_settings import PlantSettings

angles = st.tuples(*[st.floats(-math.pi, math.pi)] * 3)
PRESETS = {name: load_vehicle(name) for name in shipped_names("vehicle")}
PRESETS |= {"canted": ring(6, 25, 10), "leaning": ring(4, 0, -20), "eleven": ring(11, 5)}


def evaluate(function, *arguments):
    return np.array(ca.evalf(function(*map(ca.SX, arguments)))).squeeze()


@pytest.mark.parametrize("lag", [0.0, 0.004, 0.07])
@pytest.mark.parametrize("name", PRESETS)
def test_one_step_of_the_model_matches_the_plant(name, lag):
    vehicle, random = dataclasses.replace(PRESETS[name], motor_lag=lag), np.random.default_rng(0)
    position, velocity, rpy, rates = random.uniform(-2, 2, (4, 3))
    start = State(0.0, position, 3 * velocity, frames.quaternion_from_rpy(rpy), rates)
    command = vehicle.hover_thrusts * random.uniform(0.8, 1.2, len(vehicle.rotors))
    plant = Plant(vehicle, PlantSettings(), start)
    plant.command(command.tolist())
    for step in range(1, 5):
        plant.advance(0.01 * step, (0, 0, 0))
    state = np.append(start.as_vector(), vehicle.hover_thrusts)
    step = functools.partial(advance, tilted=vehicle.tilted)
    predicted = evaluate(step, state, command, 0.04, model_parameters(vehicle), np.zeros(DISTURBANCE.size))
    np.testing.assert_allclose(predicted, plant.body + plant.thrusts, atol=1e-3)


@given(angles, st.floats(0.3, 3))
def test_rotations_match_scipy_at_any_norm(rpy, norm):
    quaternion, expected = frames.quaternion_from_rpy(rpy), Rotation.from_euler("xyz", rpy).as_matrix()
    np.testing.assert_allclose(frames.rotation_body_to_world(quaternion), expected, atol=1e-12)
    np.testing.assert_allclose(evaluate(algebra.rotation, norm * quaternion), expected, atol=1e-12)
    assert math.cos(frames.tilt_of(quaternion)) == pytest.approx(expected[2, 2], abs=1e-12)


@given(st.floats(-3, 3), st.floats(-2, 2), st.floats(-2, 2))
def test_an_attitude_has_the_heading_and_up_axis_it_was_made_from(heading, east, north):
    up = np.array([east, north, 0.2]) / math.hypot(east, north, 0.2)
    quaternion = evaluate(algebra.attitude_for, up, heading)
    assert frames.heading_of(quaternion) == pytest.approx(heading, abs=1e-9)
    np.testing.assert_allclose(frames.rotation_body_to_world(quaternion)[:, 2], up, atol=1e-9)


@given(angles, st.floats(-3, 3))
def test_a_twist_finds_the_turn_about_its_axis(rpy, angle):
    attitude, axis = frames.quaternion_from_rpy(rpy), np.array([0.6, 0.0, 0.8])
    turn = np.array([math.cos(angle / 2), *math.sin(angle / 2) * axis])
    other = -evaluate(algebra.product, attitude, turn)
    np.testing.assert_allclose(evaluate(algebra.twist_towards, attitude, other, axis), turn, atol=1e-5)


@given(st.sampled_from(sorted(PRESETS)), angles)
def test_the_hull_holds_the_whole_airframe(name, rpy):
    direction = Rotation.from_euler("xyz", rpy).apply([1, 0, 0])
    assert (hull_vertices(PRESETS[name]) @ direction).max() >= Airframe(PRESETS[name]).reach_along(
        direction
    ) - 1e-9


def test_the_papers_vehicle_gets_the_outline_of_the_papers_hull():
    outline = np.linalg.norm(hull_vertices(PRESETS["paper"])[:, :2], axis=1)
    assert outline == pytest.approx(math.sqrt(2) * (math.sqrt(2) / 2 * 0.175 + 0.05))
