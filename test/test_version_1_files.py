"""Files that users have kept must go on meaning the same."""

import math
from pathlib import Path

from pytest import approx

from rcoa_nmpc.formats.controller_file import load_controller_settings
from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.vehicle import Rotor, Vehicle
from rcoa_nmpc.sim.trace import read_trace, write_trace
from rcoa_nmpc.world.plant_settings import PlantSettings
from rcoa_nmpc.world.settings import ControllerSettings
from rcoa_nmpc.world.timed_box import lifetime

FILES = Path(__file__).parent / "fixtures" / "version_1"
SETTINGS = ControllerSettings(horizon="paper", rate=200, delay=0.02, speed=4, margin=0.05, planner=False)


def test_vehicle():
    assert load_vehicle(FILES / "vehicle.yaml") == Vehicle(
        name="mine",
        mass=2.0,
        inertia=(0.02, 0.03, 0.04),
        rotors=(
            Rotor("a", (0.15, -0.2, 0.01), "ccw"),
            Rotor("b", (-0.15, 0.2, 0.01), "ccw"),
            Rotor("c", (0.15, 0.2, 0.01), "cw"),
            Rotor("d", (-0.15, -0.2, 0.01), "cw"),
        ),
        thrust_min=0.1,
        thrust_max=12.0,
        torque_per_thrust=0.02,
        motor_lag=0.02,
        drag=(0.3, 0.3, 0.1),
        max_body_rates=(8.0, 8.0, 3.0),
        max_speed=20.0,
        rotor_radius=0.1,
        rotor_thickness=0.02,
        arm_radius=0.01,
        body_size=(0.2, 0.1, 0.08),
        body_center=(0.0, 0.0, -0.02),
        hull=((0.25, 0.3, 0), (0.25, -0.3, 0), (-0.25, -0.3, 0), (-0.25, 0.3, 0)),
        hull_rounding=0.06,
        motor_order=(2, 0, 3, 1),
        thrust_curve=0.7,
        motor_constant=0.00001,
    )


def test_controller():
    assert load_controller_settings(FILES / "controller.yaml") == SETTINGS


def test_scenario():
    scenario = load_scenario(FILES / "scenario.yaml")
    assert (scenario.name, scenario.duration, scenario.controller) == ("every key", 8.0, SETTINGS)
    assert (scenario.vehicle.mass, scenario.vehicle.motor_lag) == (2.0, 0.03)
    assert scenario.start.as_vector() == approx([-10, 1.1, 2, 0.5, 0.5, 0.5, 0.5, 12, 0, 0, 0.1, 0.2, 0.3])
    path = scenario.path
    assert path.waypoints.tolist() == [[-10, 1.1, 2], [8, 1.1, 2]]
    assert (path.speed, path.stop, path.heading) == (12.0, "after_obstacles", math.pi)
    assert (scenario.bounds.min.tolist(), scenario.bounds.max.tolist()) == ([-20, -5, 0], [30, 7, 6])
    wall, door = scenario.obstacles
    assert (wall.size.tolist(), wall.faces, lifetime(wall)) == ([1.1, 5, 8], ("+y", "-z"), (0, math.inf))
    assert (door.name, door.after(2).center.tolist(), lifetime(door)) == ("door", [5, 1, 2], (1, 3))
    assert door.rotation[:, 0] == approx([math.sqrt(3) / 2, 0.5, 0])
    assert scenario.plant == PlantSettings(
        mass_scale=1.1,
        inertia_scale=1.2,
        motor_lag=0.035,
        drag=(0.1, 0.2, 0.3),
        wind=(0, 3, 0),
        gust=0.5,
        gust_time=2,
        delay=0.02,
        jitter=0.004,
        dropout=0.01,
        position_noise=0.005,
        velocity_noise=0.03,
        attitude_noise_deg=0.5,
        rate_noise=0.02,
    )


def test_trace(tmp_path):
    trace = read_trace(FILES / "trace.csv")
    assert (trace.times.tolist(), trace.modes.tolist()) == ([0, 0.001], ["avoid", "hover"])
    assert trace.positions[1].tolist() == [-9.988, 1.2, 2.3]
    assert trace.quaternions[1].tolist() == [0.8, 0.6, 0, 0]
    assert trace.velocities[1].tolist() == [11, 0.5, -0.25]
    assert trace.body_rates[1].tolist() == [0.1, 0.2, 0.3]
    assert trace.thrusts[1].tolist() == [1, 2, 3, 4]
    write_trace(tmp_path / "again.csv", trace)
    assert (tmp_path / "again.csv").read_text() == (FILES / "trace.csv").read_text()
