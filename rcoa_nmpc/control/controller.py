"""The controller: the one object that a node, the simulation and a user's program all drive."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rcoa_nmpc.control import reports
from rcoa_nmpc.control.command import Command, Mode, Prediction, Status
from rcoa_nmpc.control.odometry_check import MAX_TIME, checked_body
from rcoa_nmpc.control.tick import Tick
from rcoa_nmpc.control.tick_clock import LONGEST_GAP
from rcoa_nmpc.declare import number, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.mapping import native as native_map
from rcoa_nmpc.model.state import State
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.horizon import HORIZONS, PLANNER_HORIZON
from rcoa_nmpc.planning import native as native_planner
from rcoa_nmpc.planning.mission import REPEAT_PAUSE
from rcoa_nmpc.solvers.cache import compile_meanwhile, compile_progress
from rcoa_nmpc.solvers.stagewise_qp import qp_library
from rcoa_nmpc.world.box import MAX_BOXES, Bounds, Box
from rcoa_nmpc.world.map import Map
from rcoa_nmpc.world.obstacles import Obstacles
from rcoa_nmpc.world.order import Order
from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.sensors import Scan
from rcoa_nmpc.world.settings import ControllerSettings
from rcoa_nmpc.world.stick import WORLD, Stick
from rcoa_nmpc.world.trajectory import Trajectory

LOG = logging.getLogger("rcoa_nmpc")

TIMED = (Stick, Trajectory)
#: How many compiled libraries a controller loads. It serves only to show progress.
LIBRARIES = 23


class Controller:
    """Whole-body NMPC for one vehicle. Making one compiles its problem, or loads it from the cache.

    With `realtime` the planner runs in a child process, and never delays a step. Without it the planner runs
    in this process, and the same inputs always give the same commands. Only `fallback` may be called while
    another method is running. A setter that raises `InputError` has changed nothing.
    """

    def __init__(
        self, vehicle: Vehicle, settings: ControllerSettings | None = None, *, realtime: bool = False
    ) -> None:
        if not isinstance(vehicle, Vehicle) or not isinstance(settings, ControllerSettings | None):
            raise InputError("Controller takes a Vehicle, as from load_vehicle, and ControllerSettings")
        self.vehicle, self.settings = vehicle, settings or ControllerSettings()
        horizons = [HORIZONS[self.settings.horizon], *[PLANNER_HORIZON] * self.settings.planner]
        solvers = (partial(qp_library, len(horizon), len(vehicle.rotors)) for horizon in horizons)
        with (
            compile_progress("the controller", LIBRARIES),
            compile_meanwhile(*solvers, native_planner.library),
        ):
            self._tick = Tick(vehicle, self.settings, realtime)
        self._boxes: tuple[Box, ...] = ()
        self._bounds: Bounds | None = None
        self._undated, self._steered_at = False, 0.0
        self._listening = False  # whether `_hear` may have work even for a state that is exact
        self._last = Command(0.0, vehicle.hover_thrusts, Mode.HOVER)

    def __enter__(self) -> Controller:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the planner's process, if there is one."""
        self._tick.scheduler.link.close()

    def set_path(self, path: Path) -> None:
        """Follow this path from where the vehicle is, and hover at its end."""
        if not isinstance(path, Path):
            raise InputError(f"path must be a Path, not {type(path).__name__}")
        self._steer(path)

    def set_goal(
        self,
        position: ArrayLike,
        speed: float | None = None,
        heading: float | Literal["forward"] | None = None,
    ) -> None:
        """Go to this point by any route, and hover there."""
        self.set_path(Path(vector("goal", position)[None], speed, heading=heading))

    def set_velocity(self, velocity: ArrayLike, yaw_rate: float = 0.0, frame: str = WORLD) -> None:
        """Fly at this velocity, sliding along what is in the way. Without another call it hovers after 0.5 s.

        In the `frame` "heading", x is forward and y is left, level and turning with the vehicle.
        """
        stick, scheduler = Stick(vector("velocity", velocity), yaw_rate, frame), self._tick.scheduler
        if stick.is_centred:
            if scheduler.path is not None:
                self.hover()
        elif _same(stick, scheduler.path):
            scheduler.renew()
        else:
            scheduler.set_path(stick)
            self._listening = True

    def set_trajectory(self, trajectory: Trajectory, time: float | None = None) -> None:
        """Track it, and hover at its end. Its times count from `time`, by default that of the next state."""
        if not isinstance(trajectory, Trajectory):
            raise InputError(f"trajectory must be a Trajectory, not {type(trajectory).__name__}")
        epoch = math.nan if time is None else number("time", time, -MAX_TIME, MAX_TIME)
        self._tick.scheduler.set_path(trajectory, epoch)
        self._listening = True

    def hover(self) -> None:
        """Drop what is being followed, brake and hover."""
        self._steer(None)

    def set_obstacles(self, boxes: Iterable[Box], time: float | None = None) -> None:
        """Replace all the boxes. Each is at its centre at `time`, by default that of the next state."""
        try:
            given = tuple(boxes)
        except TypeError:
            raise InputError(f"obstacles must be a list of Box, not {type(boxes).__name__}") from None
        if len(given) > MAX_BOXES or not all(issubclass(kind, Box) for kind in set(map(type, given))):
            raise InputError(f"obstacles must be a list of at most {MAX_BOXES} Box")
        dated = (self._tick.stamp or 0.0) if time is None else number("time", time, -MAX_TIME, MAX_TIME)
        self._boxes, self._undated = given, time is None
        self._listening |= self._undated
        self._set_world(Obstacles.gather(given, self._bounds, dated))

    def set_bounds(self, bounds: Bounds | None) -> None:
        """Keep the whole vehicle between a floor, a ceiling and a fence."""
        if bounds is not None and not isinstance(bounds, Bounds):
            raise InputError(f"bounds must be a Bounds or None, not {type(bounds).__name__}")
        self._bounds = bounds
        known = self._tick.scheduler.obstacles
        self._set_world(Obstacles(known.time, known.table, known.faces, bounds))

    def set_map(self, given_map: Map | None) -> None:
        """Avoid what this map holds, beside the boxes and what the sensors see. None removes it."""
        if given_map is not None and not isinstance(given_map, Map):
            raise InputError(f"a map must be one from load_map, or None, not {type(given_map).__name__}")
        self._tick.scheduler.map = given_map
        self._tick.scheduler.hurry()

    def add_scan(self, scan: Scan) -> None:
        """Add what a sensor saw to the local map. The planner does the work, so this returns at once."""
        if not isinstance(scan, Scan):
            raise InputError(f"scan must be a Scan, not {type(scan).__name__}")
        native_map.library()  # without a compiler there is no map, and this says so
        self._tick.scheduler.scans.add(scan)
        self._tick.scheduler.hurry()

    def reset(self) -> None:
        """Forget the flight so far: the warm start, estimates, scans and clock. The rest stays."""
        if self._tick.stamp is not None:
            # The next state may be on another clock, so the boxes go on from where they are now.
            self._boxes = tuple(
                box.after(self._tick.stamp - self._tick.scheduler.obstacles.time) for box in self._boxes
            )
            self.set_obstacles(self._boxes)
        self._tick.forget()
        self._tick.fallback.forget()
        self._tick.scheduler.scans.clear()
        self._tick.scheduler.growth.forget()

    def prepare(self, state: State) -> None:
        """Make the first plan and wait for it, so that the first `step` need not."""
        self._hear(state)
        self._tick.begin(state)

    def step(self, state: State, age: float = 0.0) -> Command:
        """The command that answers this state. It never raises: trouble gets a safe command and a `fault`.

        `age` is how late the state is beyond `settings.delay`, in seconds.
        """
        try:
            deviation = getattr(state, "position_deviation", 0.0)
            if self._listening or type(deviation) is not float or deviation:
                self._hear(state)
            command = self._tick.run(state, age)
        except InputError as error:
            command = self._without_optimiser(self._plausible_time(state), None, str(error))
        except Exception as error:
            if not self._last.fault.startswith("internal error"):
                LOG.exception("the tick failed, and will restart")
            self._tick.forget()
            command = self._without_optimiser(math.nan, None, f"internal error: {error!r}")
        self._last = command
        return command

    def anticipate(self) -> None:
        """Do now, between steps, what the next step can do without its state, if that comes at the `rate`."""
        tick = self._tick
        if tick.stamp is not None:
            tick.anticipate(tick.time + 1 / self.settings.rate)

    def plan(self) -> None:
        """Without `realtime`: do now, between steps, the planning that a later step would otherwise do."""
        self._tick.scheduler.link.work()

    def fallback(self, time: float, state: State | None = None) -> Command:
        """A command without the optimiser, for a watchdog. Without a good `state`, the model stands in."""
        try:
            body = None if state is None else checked_body(state)
        except InputError:
            body = None
        self._last = command = self._without_optimiser(time, body, "no command from the optimiser in time")
        return command

    def prediction(self) -> Prediction:
        """The latest solution."""
        return reports.prediction(self._tick)

    def status(self) -> Status:
        """The controller's view of things, for diagnostics and drawing."""
        return reports.status(self._tick, self.settings, self._last)

    def _steer(self, path: Path | None) -> None:
        """The same again changes nothing, unless it comes after a pause to a vehicle that has arrived."""
        tick = self._tick
        repeated = tick.stamp is not None and _same(path, tick.scheduler.path)
        if not repeated or (
            self._last.mode is Mode.HOVER and abs(tick.time - self._steered_at) > REPEAT_PAUSE
        ):
            tick.scheduler.set_path(path)
        self._steered_at = tick.time

    def _hear(self, state: State) -> None:
        """What a state means for all but the tick: its time for boxes and orders, its deviation for plans."""
        checked_body(state)
        tick, scheduler, stamp = self._tick, self._tick.scheduler, float(state.time)
        if self._undated:
            self._undated = False
            self._set_world(scheduler.obstacles.dated(stamp))
        if timed := isinstance(scheduler.path, TIMED):
            scheduler.keep_time(stamp, 0.0 if tick.stamp is None else tick.estimator.lateness)
        if scheduler.growth.note(getattr(state, "position_deviation", 0.0), stamp):
            scheduler.hurry()
        if scheduler.growth.fault:
            tick.next_review[0] = -math.inf
        self._listening = bool(timed or scheduler.growth.metres or scheduler.growth.fault)

    def _set_world(self, obstacles: Obstacles) -> None:
        self._tick.scheduler.set_obstacles(obstacles)
        self._tick.watch.renew()

    def _plausible_time(self, state: object) -> float:
        time = getattr(state, "time", None)
        last = self._last.time
        return (
            float(time) if isinstance(time, float | int) and last <= time < last + LONGEST_GAP else math.nan
        )

    def _without_optimiser(self, time: float, body: list[float] | None, fault: str) -> Command:
        tick, delay = self._tick, self.settings.delay
        if not (isinstance(time, Real) and abs(time) < MAX_TIME):
            time = self._last.time + 1 / self.settings.rate
        thrusts = tick.fallback.command(time + delay, body)
        if abs(time - tick.time) < LONGEST_GAP:
            tick.estimator.record(thrusts, time + delay)
        return tick.answer(time, np.array(thrusts), Mode.FALLBACK, fault)


def _same(path: Order | None, other: Order | None) -> bool:
    if path is None or type(path) is not type(other):
        return path is other
    return all(np.array_equal(value, vars(other)[name]) for name, value in vars(path).items())
