"""What a simulated flight leaves behind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcoa_nmpc.control.command import LOST_ROTOR, Mode, Prediction
from rcoa_nmpc.declare import Array
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.sim.clearance import Approach
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.trace import Trace


@dataclass(frozen=True, eq=False)
class Tick:
    """One call of the controller's `step`."""

    time: float  #: s, the stamp of the state
    seconds: float  #: how long the call took on the wall clock
    thrusts: Array  #: N, as commanded
    mode: Mode
    fault: str


@dataclass(frozen=True, eq=False)
class FlightResult:
    """A flight's outcome and record. After a collision, the trace ends at the first contact."""

    scenario: Scenario
    seed: int
    outcome: Outcome
    closest: Approach
    trace: Trace
    ticks: tuple[Tick, ...] = ()  #: over ROS, only from a controller that publishes receipts
    predictions: tuple[Prediction, ...] = ()  #: only if they were asked for
    reason: str = ""  #: the controller's, when it is blocked
    plan_seconds: tuple[float, ...] = ()  #: the CPU time of each plan; only with the planner in this process
    sightings: Array | None = None  #: time, x, y, z of some of the sensors' returns; kept with predictions

    @property
    def min_clearance(self) -> float:
        """m; infinite in an empty world, and not positive after a collision."""
        return self.closest.distance

    @property
    def duration(self) -> float:
        """s of flight."""
        return float(self.trace.times[-1])

    @property
    def distance_flown(self) -> float:
        """m, along the true track."""
        return float(np.linalg.norm(np.diff(self.trace.positions, axis=0), axis=1).sum())

    @property
    def max_roll(self) -> float:
        """rad."""
        return float(np.abs(self.trace.rolls).max())

    @property
    def lost_rotors(self) -> tuple[str, ...]:
        """Those that the controller's last word on it names, in the vehicle's order."""
        said = next((tick.fault for tick in reversed(self.ticks) if tick.fault.startswith(LOST_ROTOR)), "")
        return tuple(rotor.name for rotor in self.scenario.vehicle.rotors if repr(rotor.name) in said)

    def tick_ms(self) -> dict[str, float | None]:
        """The time of `step` in avoidance mode, or in every mode if there was no such tick."""
        avoiding = [tick for tick in self.ticks if tick.mode == Mode.AVOID]
        return _spread_ms([tick.seconds for tick in avoiding or self.ticks])

    def plan_ms(self) -> dict[str, float | None]:
        """The CPU time of a plan, those before the start included."""
        return _spread_ms(self.plan_seconds)

    def summary(self) -> dict[str, Any]:
        """The figures as plain values for JSON, with None for what does not exist."""
        near = math.isfinite(self.min_clearance)
        return {
            "scenario": self.scenario.name,
            "vehicle": self.scenario.vehicle.name,
            "seed": self.seed,
            "outcome": self.outcome.value,
            "reason": self.reason,
            "lost_rotors": list(self.lost_rotors),
            "duration": round(self.duration, 6),
            "min_clearance": self.min_clearance if near else None,
            "min_clearance_time": round(self.closest.time, 6) if near else None,
            "min_clearance_obstacle": self.closest.obstacle if near else None,
            "max_roll_deg": math.degrees(self.max_roll),
            "max_speed": float(self.trace.speeds.max()),
            "final_position": self.trace.positions[-1].tolist(),
            "ticks": len(self.ticks),
            "faults": sum(bool(tick.fault) for tick in self.ticks),
            "tick_ms": self.tick_ms(),
            "plan_ms": self.plan_ms(),
        }


def _spread_ms(seconds: Sequence[float]) -> dict[str, float | None]:
    values = np.percentile(1e3 * np.array(seconds), [50, 99, 100]).tolist() if seconds else [None] * 3
    return dict(zip(("median", "p99", "max"), values, strict=True))
