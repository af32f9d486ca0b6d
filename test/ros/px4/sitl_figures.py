"""Measure the flights that sitl_flight.py left in the subdirectories of DIRECTORY, on PX4's ground truth."""

import argparse
from pathlib import Path

import numpy as np
from px4_messages import LAND, OFFBOARD
from sitl import Log
from sitl_courses import SLIT_X

from rcoa_nmpc.sim.clearance import Clearance

ARMED, DISARMED = 2, 1


def flight_figures(log):
    """From arming to the end of the log. The floor counts from the end of the climb until PX4 lands."""
    scenario, goal = log.scenario, log.scenario.path.waypoints[-1]
    armed = log.first("vehicle_status", "arming_state", ARMED)
    handed_over = log.first("vehicle_status", "nav_state", LAND, after=armed)
    disarmed = log.first("vehicle_status", "arming_state", DISARMED, after=armed)
    lifted = log.first("vehicle_land_detected", "landed", False, after=armed)
    times, nav_state, failsafe = log.read("vehicle_status", "nav_state", "failsafe")
    ours = (times >= armed) & (times < handed_over)
    climb = log.between(armed, log.steps["airborne"])
    aloft = log.between(log.steps["airborne"], np.fmin(handed_over, np.inf))
    x, start = log.positions[:, 0], scenario.start.position
    among = aloft & (x > start[0] + 1) & (x < goal[0] - 1)
    stamps, estimates = log.places("vehicle_odometry", *(f"position[{i}]" for i in range(3)))
    flown = (stamps >= armed) & (stamps <= log.times[aloft][-1])
    true = np.column_stack([np.interp(stamps[flown], log.times, each) for each in log.positions.T])
    box_clearance = _clearance(log, log.times >= armed)
    return {
        "clearance": min(box_clearance, _clearance(log, aloft, scenario.bounds)),
        "box_clearance": box_clearance,
        "climb_tilt_deg": np.degrees(log.tilts[climb].max()),
        "climb_drift": np.linalg.norm(log.positions[climb, :2] - start[:2], axis=1).max(),
        "tilt_deg": np.degrees(log.tilts[log.times >= armed].max()),
        "top_speed": log.speeds[aloft].max(),
        "mean_speed": np.ptp(x[among]) / np.ptp(log.times[among]) if among.sum() > 1 else 0.0,
        "speed_at_slit": log.speeds[np.argmax(x > SLIT_X)] if x.max() > SLIT_X else 0.0,
        "farthest": x.max(),
        "goal_error": np.linalg.norm(log.positions[aloft][-1] - goal),
        "estimate_error": np.linalg.norm(estimates[flown] - true, axis=1).max(),
        "stayed_offboard": bool(
            ours.any() and (nav_state[ours] == OFFBOARD).all() and not failsafe[ours].any()
        ),
        "landed": log.first("vehicle_land_detected", "landed", True, lifted) > handed_over
        and np.interp(disarmed, log.times, log.positions[:, 2]) < log.positions[climb][0, 2] + 0.05,
    }


def handover_figures(log):
    """For a flight that leaves offboard mode early. Times count from the first break in the heartbeat."""
    entered = log.first("vehicle_status", "nav_state", OFFBOARD)
    times, nav_state, failsafe = log.read("vehicle_status", "nav_state", "failsafe")
    left = np.argmax((times > entered) & (nav_state != OFFBOARD))
    (beats,) = log.read("offboard_control_mode")
    last_beat = beats[np.argmax(np.diff(beats, append=np.inf) > 0.9)]
    after = log.between(last_beat, log.steps["watched"])
    return {
        "left_after": times[left] - last_beat if left else np.inf,
        "failsafe": bool(failsafe[left]),
        "next_mode": int(nav_state[left]),
        "speed": log.speeds[after][0],
        "last_speed": log.speeds[after][-1],
        "travel": np.linalg.norm(log.positions[after] - log.positions[after][0], axis=1).max(),
        "tilt_deg": np.degrees(log.tilts[after].max()),
        "fastest_descent": -(np.diff(log.positions[after, 2]) / np.diff(log.times[after])).min(),
        "box_clearance": _clearance(log, after),
        "least_height": log.positions[after, 2].min(),
    }


def _clearance(log, rows, bounds=None):
    poses = log.times[rows], log.positions[rows], log.quaternions[rows]
    return Clearance(log.scenario.vehicle, log.scenario.obstacles, bounds).closest(*poses).distance


def plot(logs, file):
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure(figsize=(9, 6), layout="constrained")
    speed, tilt, aside = figure.subplots(3, sharex=True)
    colours = {"body_rates": "tab:blue", "motors": "tab:orange"}
    for name, log in logs.items():
        style = {"color": colours["motors" if "motors" in name else "body_rates"], "linewidth": 0.7}
        rows = log.between(log.steps["airborne"], log.steps["stood"])
        x, y, _ = log.positions[rows].T
        speed.plot(x, log.speeds[rows], **style)
        tilt.plot(x, np.degrees(log.tilts[rows]), **style)
        aside.plot(x, y, **style)
    for axes, label in [(speed, "speed, m/s"), (tilt, "tilt, °"), (aside, "to the left, m")]:
        axes.axvspan(SLIT_X - 0.15, SLIT_X + 0.15, color="0.7")
        axes.set_ylabel(label)
    speed.legend([Line2D([], [], color=colour) for colour in colours.values()], colours)
    aside.set_xlabel("along the path, m")
    figure.savefig(file, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--plot", metavar="FILE.png", help="draw the flights through the slit")
    args = parser.parse_args()
    slits = {}
    for name in sorted(file.parent.name for file in args.directory.glob("*/scenario.yaml")):
        log = Log(args.directory / name) if any(args.directory.glob(f"{name}/px4/log/*/*.ulg")) else None
        if log is None or not {"watched", "stood"} & set(log.steps):
            print(name, "did not finish")
            continue
        figures = handover_figures(log) if "watched" in log.steps else flight_figures(log)
        print(name, *(f"{key}={value:.3g}" for key, value in figures.items()))
        slits |= {name: log} if name.startswith("slit-") else {}
    if args.plot:
        plot(slits, args.plot)


if __name__ == "__main__":
    main()
