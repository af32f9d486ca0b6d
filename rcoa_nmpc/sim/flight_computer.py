"""When the flight computer's work is done, in simulated time."""

from __future__ import annotations

import math

from rcoa_nmpc.declare import number
from rcoa_nmpc.world.plant_settings import PlantSettings

MAX_SLOWDOWN = 1000.0


def checked_slowdown(slowdown: float) -> float:
    """`slowdown` as a float. Raises `InputError`."""
    return number("slowdown", slowdown, 0.0, MAX_SLOWDOWN)


class FlightComputer:
    """A core for the tick and one for the planner. Both take `slowdown` times as long, and may freeze."""

    def __init__(self, settings: PlantSettings, slowdown: float) -> None:
        self.slowdown = checked_slowdown(slowdown)
        self.now = -math.inf  #: s; work before the flight is done by its start, however long it takes
        self.plan_seconds: list[float] = []  #: the CPU time of each plan
        self._freeze, self._thaw = settings.freeze_at, settings.freeze_at + settings.freeze_for

    def done_at(self, start: float, cpu_seconds: float = 0.0) -> float:
        """When work that could begin at `start` is done."""
        end = start + self.slowdown * cpu_seconds
        if start < self._thaw and end >= self._freeze:
            return self._thaw + (end - max(start, self._freeze))
        return end

    def charge_plan(self, start: float, cpu_seconds: float) -> float:
        """Note a plan's time, and say when it is ready."""
        self.plan_seconds.append(cpu_seconds)
        return self.done_at(start, cpu_seconds)
