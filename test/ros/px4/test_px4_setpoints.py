import dataclasses
import math

import numpy as np
import pytest

from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.ros.px4 import topics
from rcoa_nmpc.ros.px4.landing_site import box_below
from rcoa_nmpc.ros.px4.setpoints import SetpointMaker, default_rate_lag, motor_commands
from rcoa_nmpc.world.box import Box

SIH, X500 = load_vehicle("sih"), load_vehicle("x500")


def test_the_sih_is_linear():
    assert motor_commands(SIH, [0, 1, 2.4525, 5]) == pytest.approx([0, 0.2, 0.4905, 1])


def test_the_x500_gets_the_speed_that_gives_each_thrust():
    thrusts = np.array([0.5, 2.0, 5.058, 8.0])
    assert motor_commands(X500, thrusts) == pytest.approx(
        (np.sqrt(thrusts / 8.54858e-6) - 150) / 850, abs=2e-4
    )


@pytest.mark.parametrize("curve", [0, 0.3, 1])
def test_no_thrust_gives_a_command_that_stops_a_motor(curve):
    vehicle = dataclasses.replace(X500, thrust_curve=curve)
    assert motor_commands(vehicle, [-1, vehicle.thrust_min - 1e-9, vehicle.thrust_min, 99]).tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_motors_follow_the_vehicles_order_and_unused_slots_are_off():
    maker = SetpointMaker(dataclasses.replace(SIH, motor_order=(2, 0, 3, 1)))
    setpoint = maker.of(np.array([1.0, 2, 3, 4]), np.zeros(3))
    assert setpoint.motors[:4] == pytest.approx([0.4, 0.8, 0.2, 0.6])
    assert setpoint.collective == pytest.approx(0.5)
    assert len(setpoint.motors) == 12
    assert np.isnan(setpoint.motors[4:]).all()
    assert maker.idle.motors[:4].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("rotor", "signs"), [(0, [-1, 1, 1]), (1, [1, -1, 1]), (2, [1, 1, -1]), (3, [-1, -1, -1])]
)
def test_more_thrust_on_a_rotor_asks_for_the_rates_that_it_causes_in_px4(rotor, signs):
    setpoint = SetpointMaker(dataclasses.replace(SIH, rate_lag=(0.1, 0.2, 0.3))).damping(
        SIH.hover_thrusts + np.eye(4)[rotor]
    )
    acceleration = np.array([0.2 / 0.025, 0.2 / 0.025, 0.02 / 0.03])
    assert setpoint.rates_frd == pytest.approx(signs * acceleration * [0.11, 0.21, 0.235])


def test_each_of_eight_rotors_reaches_its_own_motor():
    naki = dataclasses.replace(load_vehicle("naki"), motor_order=(7, 6, 5, 4, 3, 2, 1, 0))
    motors = SetpointMaker(naki).of(naki.thrust_max * np.arange(8) / 10, np.zeros(3)).motors
    assert motors[:8] == pytest.approx([0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0])
    assert np.isnan(motors[8:]).all()


def test_the_default_lag_follows_from_px4s_gains():
    roll, yaw = 4 * math.sqrt(0.5) * 5 * 0.2 / 0.025, 4 * 0.1 / 0.03
    assert default_rate_lag(SIH) == pytest.approx([(1 / roll + 0.003) / 0.15] * 2 + [1 / yaw / 0.2])


def test_the_lag_follows_the_frame_that_the_allocator_believes_in():
    square = default_rate_lag(dataclasses.replace(X500, allocator_aspect=0.0))
    assert square[:2] == pytest.approx([0.049, 0.049], abs=0.001)
    assert default_rate_lag(X500) == pytest.approx([0.067, *square[1:]], abs=0.001)
    long = default_rate_lag(dataclasses.replace(X500, allocator_aspect=1 / X500.allocator_aspect))
    assert long == pytest.approx(default_rate_lag(X500)[[1, 0, 2]])


def test_a_wide_frame_gets_no_more_torque_in_roll_than_in_pitch():
    wide = [dataclasses.replace(r, position=np.multiply(r.position, [1, 2, 1])) for r in SIH.rotors]
    assert default_rate_lag(dataclasses.replace(SIH, rotors=wide)) == pytest.approx(default_rate_lag(SIH))


def message_type(**constants):
    return type("Message", (), constants)


@pytest.mark.parametrize(
    ("constants", "first"),
    [
        ({}, ""),
        ({"MESSAGE_VERSION": 0}, ""),
        ({"MESSAGE_VERSION": 1}, "_v1"),
        ({"MESSAGE_VERSION": 4}, "_v4"),
    ],
)
def test_both_the_old_and_the_versioned_name_are_heard(constants, first):
    names = topics.candidate_names("out/vehicle_status", message_type(**constants))
    assert names[0] == f"fmu/out/vehicle_status{first}"
    assert {"fmu/out/vehicle_status", "fmu/out/vehicle_status_v1"} <= set(names)
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("wanted", "published", "advice"),
    [
        ("", ["/rosout"], "Agent is running"),
        ("", ["/px4_2/fmu/out/vehicle_odometry"], "namespace:=/px4_2"),
        ("/px4_1", ["/fmu/out/vehicle_odometry"], "namespace:=/"),
        ("/px4_1", ["/px4_1/fmu/out/vehicle_odometry_v3"], "px4_msgs"),
    ],
)
def test_silence_gets_advice_that_fits(wanted, published, advice):
    assert advice in topics.silence_hint(f"{wanted}/fmu/out/vehicle_odometry", published)


@pytest.mark.parametrize(
    ("box", "in_the_way"),
    [
        (Box([0, 0, 0.5], [1, 1, 1]), True),
        (Box([0.8, 0, 0.5], [1, 1, 1]), True),
        (Box([1.0, 0, 0.5], [1, 1, 1]), False),
        (Box([0, 0, 5], [1, 1, 1]), False),
        (Box([0, 0, -0.5], [99, 99, 1]), False),
        (Box([2, 2, 1], [6, 0.1, 0.1], [math.cos(math.pi / 8), 0, 0, math.sin(math.pi / 8)]), True),
        (Box([2, 2, 1], [6, 0.1, 0.1], [math.cos(math.pi / 8), 0, 0, -math.sin(math.pi / 8)]), False),
    ],
)
def test_a_box_under_the_landing_is_found(box, in_the_way):
    assert (box_below([box], np.array([0, 0, 3.0]), 0.0, 0.4) is box) == in_the_way
