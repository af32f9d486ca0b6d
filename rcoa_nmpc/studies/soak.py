"""A long flight under random bad input: nothing may raise, no command be unusable, and no memory leak."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import resource
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcoa_nmpc.control.command import Command
from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.state import POSITION, State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.world.box import Bounds, Box
from rcoa_nmpc.world.plant_settings import PlantSettings
from rcoa_nmpc.world.stick import HEADING, WORLD
from rcoa_nmpc.world.trajectory import Trajectory

POISON = (math.nan, math.inf, -math.inf, 1e200, -1e200)
NONSENSE: tuple[Any, ...] = (None, "text", [], [1.0, 2.0], np.zeros((3, 3)), {"x": 1})
FIELDS = ("position", "velocity", "quaternion", "body_rates")
#: The share of ticks with an unusable state, with a refused setter, and with an upheaval that is legal.
BAD_STATE, BAD_SETTER, UPHEAVAL = 0.3, 0.02, 0.001
#: The share with a deviation that is nonsense. Each grows the margin for a second or two.
BAD_DEVIATION = 0.0005
#: Megabytes by which the peak memory may grow after the first tenth of the run.
FLAT = 10.0


@dataclass
class Soak:
    """The counts of one run."""

    ticks: int = 0
    exceptions: int = 0  #: raised, or caught by the controller as an internal error
    bad_commands: int = 0  #: not finite, or out of range
    accepted_bad_input: int = 0
    early_megabytes: float = 0.0  #: the peak after a tenth of the run
    final_megabytes: float = 0.0
    modes: Counter[str] = field(default_factory=Counter)

    @property
    def passed(self) -> bool:
        """Whether nothing went wrong."""
        wrong = self.exceptions + self.bad_commands + self.accepted_bad_input
        return not wrong and self.final_megabytes - self.early_megabytes < FLAT


def soak(vehicle: Vehicle, ticks: int, seed: int, progress: Callable[[], object] = lambda: None) -> Soak:
    """Fly the plant in closed loop, through boxes and all, and spoil what the controller is told."""
    random, result = np.random.default_rng(seed), Soak()
    plant = _plant_at_rest(vehicle)
    with Controller(vehicle) as controller:
        for tick in range(ticks):
            state = State.from_vector(plant.time, np.array(plant.body))
            try:
                command = _bad_tick(controller, state, random, result)
            except Exception:
                result.exceptions += 1
            else:
                _judge(command, controller, result)
                plant.command(np.nan_to_num(command.thrusts).tolist())
            plant.advance(plant.time + 1 / controller.settings.rate, (0.0, 0.0, 0.0))
            if tick % 500 == 499:
                plant.take_samples()
                plant = plant if math.hypot(*plant.body[POSITION]) < 200 else _plant_at_rest(vehicle)
            if tick == ticks // 10:
                result.early_megabytes = _peak_megabytes()
            progress()
    result.ticks, result.final_megabytes = ticks, _peak_megabytes()
    return result


def _bad_tick(controller: Controller, state: State, random: np.random.Generator, result: Soak) -> Command:
    if random.random() < BAD_SETTER:
        with contextlib.suppress(InputError):
            _bad_setter(controller, random)
            result.accepted_bad_input += 1
    if random.random() < UPHEAVAL:
        state = _upheaval(controller, state, random)
    if random.random() < BAD_DEVIATION:
        command = controller.step(
            dataclasses.replace(state, position_deviation=_pick(random, POISON + NONSENSE))
        )
        result.accepted_bad_input += not command.fault
        return command
    if random.random() >= BAD_STATE:
        return controller.step(state)
    if random.random() < 0.1:
        return controller.fallback(_pick(random, (state.time, state.time, *POISON)), _spoiled(state, random))
    command = controller.step(_spoiled(state, random))
    result.accepted_bad_input += not command.fault
    return command


def _spoiled(state: State, random: np.random.Generator) -> Any:
    kind, name = random.integers(10), _pick(random, FIELDS)
    if kind == 0:
        return _pick(random, NONSENSE)
    if kind == 1:
        return dataclasses.replace(state, time=_pick(random, POISON + NONSENSE))
    if kind == 2:
        return dataclasses.replace(state, quaternion=np.zeros(4))
    value = _pick(random, NONSENSE) if kind == 3 else _poisoned(getattr(state, name), random)
    return dataclasses.replace(state, **{name: value})


def _bad_setter(controller: Controller, random: np.random.Generator) -> None:
    good = np.ones(3)
    bad = _poisoned(good, random) if random.random() < 0.7 else _pick(random, NONSENSE)
    rows: Any = [good, bad]
    times, bad_times = np.array([0.0, 1.0]), np.array([0.0, _pick(random, (0.0, -1.0, *POISON))])
    attempts = (
        lambda: controller.set_goal(bad),
        lambda: controller.set_goal(good, speed=_pick(random, (-1.0, 0.0, *POISON))),
        lambda: controller.set_path(bad),
        lambda: controller.set_velocity(bad),
        lambda: controller.set_velocity(good, yaw_rate=_pick(random, POISON + NONSENSE)),
        lambda: controller.set_velocity(good, frame=_pick(random, NONSENSE)),
        lambda: controller.set_trajectory(bad),
        lambda: controller.set_trajectory(Trajectory(times, rows)),
        lambda: controller.set_trajectory(Trajectory(bad_times, np.ones((2, 3)))),
        lambda: controller.set_trajectory(Trajectory(times, np.ones((2, 3))), _pick(random, POISON)),
        lambda: controller.set_obstacles([Box(bad, good)]),
        lambda: controller.set_obstacles([Box(good, -good)]),
        lambda: controller.set_obstacles([Box(good, good, velocity=bad)]),
        lambda: controller.set_obstacles([bad]),
        lambda: controller.set_obstacles([], _pick(random, POISON)),
        lambda: controller.set_bounds(Bounds(good, bad)),
    )
    _pick(random, attempts)()


def _upheaval(controller: Controller, state: State, random: np.random.Generator) -> State:
    """Something legal but drastic: it may put the vehicle inside a box, or outside the bounds."""
    kind, here = random.integers(11), state.position
    if kind == 0:
        boxes = [
            Box(
                here + random.normal(0, 4, 3),
                10 ** random.uniform(-2, 0.7, 3),
                random.normal(size=4),
                random.normal(0, 1, 3) * (random.random() < 0.2),
                _pick(random, ((),) * 6 + (("+y",), ("-x", "+z"))),
            )
            for _ in range(random.integers(12))
        ]
        controller.set_obstacles(boxes, state.time)
    elif kind in (1, 2):
        controller.set_goal(random.normal(0, 8, 3), 10 ** random.uniform(-1, 1.2), random.uniform(-9, 9))
    elif kind == 3:
        low = here - random.uniform(-1, 20, 3)
        controller.set_bounds(Bounds(low, low + random.uniform(5, 40, 3)) if random.random() < 0.5 else None)
    elif kind == 4:
        _pick(random, (controller.hover, controller.reset))()
    elif kind == 5:
        return dataclasses.replace(state, time=state.time + random.normal(0, 100))
    elif kind == 6:
        velocity = random.normal(0, 10 ** random.uniform(-1, 2), 3)
        controller.set_velocity(velocity, random.normal(0, 3), _pick(random, (WORLD, HEADING)))
    elif kind == 7:
        times = random.uniform(-2, 2) + np.cumsum(10 ** random.uniform(-2, 0.5, random.integers(1, 12)))
        positions = here + np.cumsum(random.normal(0, 2, (len(times), 3)), axis=0)
        headings = _pick(random, (None, random.uniform(-9, 9, len(times))))
        controller.set_trajectory(Trajectory(times, positions, headings=headings))
    elif kind == 8:
        return dataclasses.replace(state, position_deviation=10 ** random.uniform(-3, 1))
    else:
        name = _pick(random, FIELDS)
        value = getattr(state, name) + random.normal(
            0, 1 if name == "quaternion" else 20, len(getattr(state, name))
        )
        return dataclasses.replace(state, **{name: value})
    return state


def _judge(command: Command, controller: Controller, result: Soak) -> None:
    thrusts, vehicle = command.thrusts, controller.vehicle
    usable = (
        thrusts.shape == (len(vehicle.rotors),)
        and ((thrusts >= vehicle.thrust_min) & (thrusts <= vehicle.thrust_max)).all()
    )
    result.bad_commands += not usable
    result.exceptions += command.fault.startswith(("internal error", "there is no plan"))
    result.modes[command.mode.value] += 1


def _poisoned(values: Any, random: np.random.Generator) -> Any:
    copy = np.array(values)
    copy[random.integers(len(copy))] = _pick(random, POISON)
    return copy


def _pick(random: np.random.Generator, options: tuple[Any, ...]) -> Any:
    return options[random.integers(len(options))]


def _plant_at_rest(vehicle: Vehicle) -> Plant:
    return Plant(vehicle, PlantSettings(), State(0.0, np.zeros(3)))


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
