"""The plant against closed forms and conservation laws."""

import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.state import State
from rcoa_nmpc.sim.link import Sensor
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.sim.wind import Wind
from rcoa_nmpc.world.plant_settings import PlantSettings

PAPER = load_vehicle("paper")
HOVER = 1.5 * 9.81 / 4


def fly(thrusts, seconds=1.0, vehicle=PAPER, step=0.01, wind=(0, 0, 0), start=None, **settings):
    plant = Plant(vehicle, PlantSettings(**settings), State(0.0, np.zeros(3), **(start or {})))
    plant.command(thrusts)
    for count in range(1, round(seconds / step) + 1):
        plant.advance(count * step, wind)
    times, states = plant.take_samples()
    return Trace(times, states, np.full(len(times), "avoid"))


@pytest.mark.parametrize("step", [0.01, 0.0037, 0.0004])
def test_a_throw_is_a_parabola_at_every_sample(step):
    trace = fly([0] * 4, step=step, start={"velocity": np.array([3.0, 0, 4])})
    t = trace.times
    assert trace.positions == approx(np.column_stack([3 * t, 0 * t, 4 * t - 9.81 * t**2 / 2]), abs=1e-9)
    assert 0 < np.diff(t).min() <= np.diff(t).max() <= 0.001 + 1e-12


def test_thrust_acts_along_the_up_axis_on_the_true_mass():
    # Rolled right side down while heading north, the up axis leans east.
    attitude = quaternion_from_rpy(np.radians([30, 0, 90]))
    trace = fly([6] * 4, start={"quaternion": attitude}, mass_scale=2)
    assert trace.velocities[-1] == approx([8 * 0.5, 0, 8 * math.sqrt(3) / 2 - 9.81])


@pytest.mark.parametrize(
    ("thrusts", "axis", "acceleration"),
    [
        ([1, 0, 1, 2], 0, 2 * 0.175 / 0.1),  # the left rotor lifts the left side: positive roll
        ([2, 1, 0, 1], 1, -2 * 0.175 / 0.1),  # the front rotor lifts the nose: negative pitch
        ([1, 0, 1, 0], 2, 2 * 1.0 / 0.1),  # clockwise rotors turn the body anticlockwise
    ],
)
def test_torques_have_the_right_sign_and_size(thrusts, axis, acceleration):
    trace = fly(thrusts, 0.5, inertia_scale=2)
    assert trace.body_rates[-1] == approx(np.eye(3)[axis] * acceleration / 2 * 0.5)
    half_angle = acceleration / 2 * trace.times**2 / 4
    assert trace.quaternions[:, 1 + axis] == approx(np.sin(half_angle), abs=1e-7)


def test_a_free_tumble_keeps_its_angular_momentum():
    vehicle = load_vehicle("kingfisher")
    trace = fly([0] * 4, 2.0, vehicle, start={"body_rates": np.array([9.0, -4, 6])}, motor_lag=0)
    turns = Rotation.from_quat(np.roll(trace.quaternions, -1, axis=1))
    momenta = turns.apply(trace.body_rates * vehicle.inertia)
    assert np.ptp(trace.body_rates[:, 0]) > 10
    assert np.abs(momenta - np.array([9, -4, 6]) * vehicle.inertia).max() < 1e-7


@pytest.mark.parametrize("lag", [0.03, 0.001])
def test_rotors_lag_from_hover_and_saturate(lag):
    trace = fly([99] * 4, 0.2, motor_lag=lag)
    t, extra = trace.times, 20 - HOVER
    assert trace.thrusts[:, 2] == approx(20 - extra * np.exp(-t / lag))
    climb = 4 * extra / 1.5 * (t - lag * (1 - np.exp(-t / lag)))
    assert trace.velocities[9::10, 2] == approx(climb[9::10], abs=1e-5)


def test_a_step_that_is_too_long_for_its_tolerance_is_divided():
    spin = {"body_rates": np.array([0.0, 0, 300])}
    trace = fly([0] * 4, 0.1, start=spin, motor_lag=0)
    assert trace.quaternions[-1] == approx([math.cos(15), 0, 0, math.sin(15)], abs=1e-5)
    assert trace.times == approx(np.arange(1, 101) / 1000)


def test_wind_acts_through_the_drag_of_each_body_axis():
    vehicle = dataclasses.replace(PAPER, drag=(0.3, 0.6, 0.9))
    north = {"quaternion": quaternion_from_rpy([0, 0, math.pi / 2])}
    trace = fly([HOVER] * 4, vehicle=vehicle, wind=(1, 2, 3), start=north)
    assert trace.velocities[-1] == approx([1, 2, 3] * (1 - np.exp(-np.array([0.6, 0.3, 0.9]) / 1.5)))


def test_the_attitude_noise_is_a_turn_about_the_bodys_axes():
    true = State(0.0, np.zeros(3), quaternion=quaternion_from_rpy([0.3, -0.7, 2.0]))
    measured = Sensor(PlantSettings(attitude_noise_deg=0.1), np.random.default_rng(1)).measure(true)
    before, after = (Rotation.from_quat(np.roll(state.quaternion, -1)) for state in (true, measured))
    drawn = np.random.default_rng(1).normal(0, 0.1, (4, 3))[2]
    assert np.degrees((before.inv() * after).as_rotvec()) == approx(drawn, rel=1e-5)


def test_an_interruption_inside_the_integrator_comes_out_as_itself():
    class InterruptingWind:
        def __getitem__(self, axis):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fly([HOVER] * 4, wind=InterruptingWind())


def test_gusts_have_the_given_spread_and_memory_at_any_rate():
    settings = PlantSettings(wind=(3, 0, 0), gust=2, gust_time=0.1)
    often, seldom = (Wind(settings, np.random.default_rng(1)) for _ in range(2))
    winds = np.array([often.velocity(step / 100) for step in range(20_000)])
    assert winds.mean(axis=0) == approx([3, 0, 0], abs=0.2)
    assert winds.std(axis=0) == approx([2, 2, 2], rel=0.05)
    assert np.corrcoef(winds[:-10, 0], winds[10:, 0])[0, 1] == approx(math.exp(-1), abs=0.05)
    assert seldom.velocity(1.0) == winds[100].tolist()
