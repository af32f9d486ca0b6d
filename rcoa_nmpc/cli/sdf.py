"""Write a scenario as an SDF world for Gazebo: the ground, the boxes, and the vehicle with its sensors.

With --px4 the world is for PX4's Gazebo simulation, which brings its own vehicle.
"""

from __future__ import annotations

import argparse
import dataclasses
import sys
from pathlib import Path

from rcoa_nmpc.files import write_atomically
from rcoa_nmpc.formats.scenario import check_scenario_output, load_scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.ros.external_scenario import launch_site
from rcoa_nmpc.ros.gazebo.world import world_name, world_sdf
from rcoa_nmpc.world.timed_box import TimedBox


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a shipped name or a file")
    parser.add_argument("-o", "--output", metavar="FILE.sdf", help="default: standard output")
    parser.add_argument(
        "--real-time-factor",
        type=float,
        default=1.0,
        metavar="X",
        help="under 1 slows Gazebo down; default: 1",
    )
    model = parser.add_mutually_exclusive_group()
    model.add_argument("--vehicle", metavar="VEHICLE", help="a preset or a file, in place of the scenario's")
    model.add_argument("--px4", action="store_true", help="leave the vehicle to PX4")


def run(args: argparse.Namespace) -> int:
    scenario = load_scenario(args.scenario)
    if args.vehicle is not None:
        scenario = dataclasses.replace(scenario, vehicle=load_vehicle(args.vehicle))
    # PX4 looks for a world that is named as its file is.
    name = world_name(scenario.name if args.output is None else Path(args.output).stem)
    text = world_sdf(scenario, name, for_px4=args.px4, real_time_factor=args.real_time_factor)
    if args.output is None:
        sys.stdout.buffer.write(text.encode())
    else:
        check_scenario_output(args.scenario, args.output)
        write_atomically(args.output, text)
    if any(isinstance(box, TimedBox) for box in scenario.obstacles):
        print("warning: boxes with `appear` or `vanish` are there for the whole flight", file=sys.stderr)
    if scenario.sensors and args.px4:
        print("warning: PX4's vehicle does not get the scenario's `sensors`", file=sys.stderr)
    if args.px4:
        pose = ",".join(f"{value:g}" for value in launch_site(scenario))
        print(
            f"start PX4 with PX4_GZ_STANDALONE=1 PX4_GZ_WORLD={name} PX4_GZ_MODEL_POSE={pose}",
            file=sys.stderr,
        )
    return 0
