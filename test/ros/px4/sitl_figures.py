"""Measure the flights that sitl_flight.py left in the subdirectories of DIRECTORY, on PX4's ground truth."""

import argparse
from pathlib import Path

import numpy as np
from px4_messages import LAND, OFFBOARD
from sitl import Log

from rcoa_nmpc.formats.scenario import load_scenario
from rcoa_nmpc.sim.clearance import Clearance

SLALOM = load_scenario("three_boxes")
GOAL = SLALOM.path.waypoints[-1]
ARMED, DISARMED = 2, 1
HOVER_TIME = 30.0  # s


def slalom_figures(log):
    armed = log.first("vehicle_status", "arming_state", ARMED)
    handed_over = log.first("vehicle_status", "nav_state", LAND, after=armed)
    disarmed = log.first("vehicle_status", "arming_state", DISARMED, after=armed)
    times, nav_state, failsafe = log.read("vehicle_status", "nav_state", "failsafe")
    ours = (times >= armed) & (times < handed_over)
    x = log.positions[:, 0]
    # From a metre after the start until a metre before the goal, which the estimate places to some 0.5 m.
    cruise = log.between(log.times[np.argmax(x > 1)], log.times[np.argmax(x > GOAL[0] - 1)])
    hover = log.between(handed_over - HOVER_TIME, handed_over)
    stamps, north, east, down = log.read("vehicle_local_position", "x", "y", "z")
    believed = np.column_stack([east, north, -down])[
        (stamps > handed_over - HOVER_TIME) & (stamps < handed_over)
    ]
    lifted = log.first("vehicle_land_detected", "landed", False)
    return {
        "clearance": Clearance(SLALOM.vehicle, SLALOM.obstacles)
        .closest(log.times, log.positions, log.quaternions)
        .distance,
        "mean_speed": (GOAL[0] - 2) / np.ptp(log.times[cruise]),
        "top_speed": log.speeds.max(),
        "tilt_deg": np.degrees(log.tilts.max()),
        "least_height": log.positions[cruise | hover, 2].min(),
        "hover_error": np.linalg.norm(log.positions[hover] - GOAL, axis=1).max(),
        "hover_error_estimated": np.linalg.norm(believed - GOAL, axis=1).max(),
        "stayed_offboard": bool((nav_state[ours] == OFFBOARD).all() and not failsafe.any()),
        "landed_after_handover": log.first("vehicle_land_detected", "landed", True, lifted) > handed_over,
        "height_at_disarm": np.interp(disarmed, log.times, log.positions[:, 2]),
    }


def handover_figures(log):
    """For a flight that leaves offboard mode early. Times count from the first break in the heartbeat."""
    entered = log.first("vehicle_status", "nav_state", OFFBOARD)
    times, nav_state, failsafe = log.read("vehicle_status", "nav_state", "failsafe")
    left = np.argmax((times > entered) & (nav_state != OFFBOARD))
    (beats,) = log.read("offboard_control_mode")
    last_beat = beats[np.argmax(np.diff(beats, append=np.inf) > 0.9)]
    after = log.between(last_beat, last_beat + 5)
    return {
        "left_after": times[left] - last_beat if left else np.inf,
        "failsafe": bool(failsafe[left]),
        "next_mode": int(nav_state[left]),
        "speed": log.speeds[after][0],
        "tilt_deg": np.degrees(log.tilts[after].max()),
        "least_height": log.positions[after, 2].min(),
    }


def plot(logs, file):
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplot_mosaic([["plan", "plan"], ["speed", "height"]], height_ratios=[1.25, 1])
    colours = {"body_rates": "tab:blue", "motors": "tab:orange"}
    for box in SLALOM.obstacles:
        corners = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * box.size / 2
        axes["plan"].fill(*(box.center + corners @ box.rotation.T).T[:2], color="0.6")
    for name, log in logs.items():
        style = {"color": colours["motors" if "motors" in name else "body_rates"], "linewidth": 0.8}
        since_arming = log.times - log.first("vehicle_status", "arming_state", ARMED)
        axes["plan"].plot(*log.positions.T[:2], **style)
        axes["speed"].plot(since_arming, log.speeds, **style)
        axes["height"].plot(since_arming, log.positions[:, 2], **style)
    axes["plan"].set(aspect="equal", xlabel="east, m", ylabel="north, m", ylim=(-4, 4))
    axes["plan"].legend([Line2D([], [], color=colour) for colour in colours.values()], colours)
    axes["speed"].set(xlabel="s since arming", ylabel="true speed, m/s", xlim=(0, 14))
    axes["height"].set(xlabel="s since arming", ylabel="true height, m", xlim=(0, None))
    figure.savefig(file, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--plot", metavar="FILE.png")
    args = parser.parse_args()
    slaloms = {}
    for steps in sorted(args.directory.glob("*/steps.json")):
        name, log = steps.parent.name, Log(steps.parent)
        is_slalom = name.startswith("slalom")
        figures = slalom_figures(log) if is_slalom else handover_figures(log)
        print(name, *(f"{key}={value:.3g}" for key, value in figures.items()))
        slaloms |= {name: log} if is_slalom else {}
    if args.plot:
        plot(slaloms, args.plot)


if __name__ == "__main__":
    main()
