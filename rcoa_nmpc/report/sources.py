"""Records of simulated flights and of traces, and the clearance of any record."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.scenario import MAX_DURATION, Scenario
from rcoa_nmpc.formats.vehicle_file import load_vehicle
from rcoa_nmpc.model.state import QUATERNION, RIGID_BODY
from rcoa_nmpc.model.vehicle import SPINS, Rotor, Vehicle
from rcoa_nmpc.report.record import Record, Series, mode_changes
from rcoa_nmpc.sim.clearance import Clearance
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.sim.trace import Trace
from rcoa_nmpc.world.box import Box
from rcoa_nmpc.world.timed_box import TimedBox

CLEARANCE_POINTS = 1000
STAND_IN_PRESET = "hummingbird"


def record_of_flight(result: FlightResult) -> Record:
    """Everything that the simulator kept. Horizons are there if it was asked for predictions."""
    ticks, tick_times = result.ticks, np.array([tick.time for tick in result.ticks])
    horizons = [
        Series(prediction.times, np.hstack((prediction.positions, prediction.quaternions)))
        for prediction in result.predictions
        if len(prediction.times)
    ]
    notes = [f"Blocked: {result.reason}"] if result.reason else []
    if faulty := [tick for tick in ticks if tick.fault]:
        first = faulty[0]
        share = f"{len(faulty)} of {len(ticks)} ticks"
        notes.append(f"Faults in {share}. The first, at {first.time:.2f} s: {first.fault}")
    record = dataclasses.replace(
        record_of_trace(result.trace, result.scenario.name),
        outcome=result.outcome.value,
        tick_ms=Series(tick_times, np.array([1e3 * tick.seconds for tick in ticks])) if ticks else None,
        commands=Series(tick_times, np.array([tick.thrusts for tick in ticks])) if ticks else None,
        horizons=tuple(horizons),
        sightings=result.sightings,
        notes=tuple(notes),
    )
    return completed(record, result.scenario)


def record_of_trace(trace: Trace, name: str) -> Record:
    """A trace knows nothing of the vehicle or the world: pass the result to `completed`."""
    if trace.times[-1] - trace.times[0] < 1e-6:  # a flight that ended as it began is shown as a still
        trace = Trace(trace.times[0] + np.array([0, 1e-3]), trace.states[[0, -1]], trace.modes[[0, -1]])
    times = trace.times - trace.times[0]
    return Record(
        name=name,
        start=float(trace.times[0]),
        times=times,
        states=trace.states[:, RIGID_BODY],
        vehicle=load_vehicle(STAND_IN_PRESET),
        vehicle_known=False,
        thrusts=Series(times, trace.thrusts),
        # A row's mode is the one that led up to it, so the first row has none of its own.
        modes=mode_changes(times[:-1], trace.modes[1:].tolist()),
    )


def completed(record: Record, scenario: Scenario | None = None, vehicle: Vehicle | None = None) -> Record:
    """With the vehicle that is given, whatever else it lacks from the scenario, and its clearance."""
    flown = record.rotor_count
    if vehicle := vehicle or (scenario.vehicle if scenario else None):
        if flown not in (None, own := len(vehicle.rotors)):
            raise InputError(f"{record.name} was flown with {flown} rotors, but {vehicle.name} has {own}")
        record = dataclasses.replace(record, vehicle=vehicle, vehicle_known=True)
    elif not record.vehicle_known and flown and flown != len(record.vehicle.rotors):
        record = dataclasses.replace(record, vehicle=_stand_in(record.vehicle, flown))
    if scenario is not None:
        record = dataclasses.replace(
            record,
            obstacles=record.obstacles or _obstacles_from(scenario, record.start),
            path=record.path if len(record.path) else scenario.path.waypoints,
            bounds=scenario.bounds,
            map=scenario.map,
            rate=scenario.controller.rate,
        )
    if not record.vehicle_known:
        note = "The vehicle is a stand-in, so there is no clearance: give --vehicle or --scenario."
    elif scenario is None and not record.obstacles and record.bounds is None:
        note = "No obstacles were recorded, so there is no clearance: --scenario can supply them."
    else:
        return dataclasses.replace(record, clearance=_clearance(record))
    return dataclasses.replace(record, notes=(*record.notes, note))


def _stand_in(vehicle: Vehicle, count: int) -> Vehicle:
    """The vehicle with so many rotors in a ring."""
    arm, angles = math.hypot(*vehicle.rotors[0].position), np.arange(count) * math.tau / count
    rotors = [
        Rotor(f"u{index}", (arm * math.cos(angle), arm * math.sin(angle), 0.0), SPINS[index % 2])
        for index, angle in enumerate(angles.tolist())
    ]
    return dataclasses.replace(
        vehicle, rotors=tuple(rotors), rotor_radius=0.9 * arm * math.sin(math.pi / count)
    )


def _obstacles_from(scenario: Scenario, start: float) -> tuple[Box, ...]:
    """The boxes for a record that begins `start` seconds into the scenario."""
    if not 0 < start <= MAX_DURATION:  # a later start is on another clock, such as the wall's
        return scenario.obstacles
    boxes: list[Box] = []
    for box in scenario.obstacles:
        moved = box.after(start)
        if not isinstance(moved, TimedBox):
            boxes.append(moved)
        elif moved.vanish > start:
            appear = max(moved.appear - start, 0.0)
            boxes.append(dataclasses.replace(moved, appear=appear, vanish=moved.vanish - start))
    return tuple(boxes)


def _clearance(record: Record) -> Series:
    """The closest approach within each short stretch, so that the least of all is among them."""
    clearance = Clearance(record.vehicle, record.obstacles, record.bounds, record.map)
    count = len(record.times)
    points = []
    for rows in np.array_split(np.arange(count), min(count, CLEARANCE_POINTS)):
        closest = clearance.closest(
            record.times[rows], record.positions[rows], record.states[rows, QUATERNION]
        )
        points.append(
            (record.times[rows[0]] if math.isinf(closest.distance) else closest.time, closest.distance)
        )
    return Series(*np.array(points).T)
