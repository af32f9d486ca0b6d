"""Plain objects with the fields of PX4's messages."""

from types import SimpleNamespace

POSITION_MODE, HOLD, RETURN, OFFBOARD, LAND = 2, 4, 5, 14, 18


def odometry(**fields):
    values = {
        "timestamp": 1,
        "timestamp_sample": 1,
        "pose_frame": 1,
        "velocity_frame": 1,
        "position": [0, 0, 0],
        "q": [1, 0, 0, 0],
        "velocity": [0, 0, 0],
        "angular_velocity": [0, 0, 0],
        "position_variance": [0, 0, 0],
        "reset_counter": 0,
    }
    return SimpleNamespace(**values | fields)


def status(nav_state=HOLD, armed=False, airborne=False, can_arm=True):
    return SimpleNamespace(
        system_id=3,
        nav_state=nav_state,
        arming_state=2 if armed else 1,
        failsafe=False,
        pre_flight_checks_pass=can_arm,
        takeoff_time=int(airborne),
    )


def control_mode(offboard):
    return SimpleNamespace(flag_control_offboard_enabled=offboard)


def failsafe_flags(**raised):
    flags = ["attitude", "angular_velocity", "local_position", "local_altitude", "local_velocity"]
    flags.append("global_position")
    return SimpleNamespace(**{f"{flag}_invalid": False for flag in flags} | raised)
