"""Ends the `gazebo` node with the result of its flight, as the simulator's node ends."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass

from nav_msgs.msg import Odometry

from rcoa_nmpc.declare import check_declared, setting
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.base import BaseControllerNode
from rcoa_nmpc.ros.controller.scenario_source import ScenarioSource
from rcoa_nmpc.ros.conversions import state_from_odometry
from rcoa_nmpc.ros.events import INFO
from rcoa_nmpc.ros.gazebo.judge import Judge
from rcoa_nmpc.sim.referee import Outcome

BATCH = 0.1  #: s of flight that are judged at once
QUEUE = 1000  #: messages; the controller's own subscription keeps only the newest


@dataclass(frozen=True)
class EndingOptions:
    """Whether the node ends with its scenario."""

    judge: bool = setting(False, "", "End when the scenario's flight does, with status 0 only if it arrived.")

    def __post_init__(self) -> None:
        check_declared(self)


class Ending:
    """Gazebo's odometry is its true state, so the flight is judged on that."""

    def __init__(self, node: BaseControllerNode, scenario: Scenario, source: ScenarioSource) -> None:
        self._node, self._scenario, self._source = node, scenario, source
        self._judge: Judge | None = None
        self._waiting: list[State] = []
        self._latest = 0.0
        node.create_subscription(Odometry, "odometry", self._on_odometry, QUEUE)

    def _on_odometry(self, message: Odometry) -> None:
        state, command = state_from_odometry(message), self._node.loop.command
        state = dataclasses.replace(state, time=state.time - self._source.started_at)
        if command is None or state.time <= self._latest or self._node.exit_status is not None:
            return
        self._latest = state.time
        if self._judge is None:
            self._judge = Judge(self._scenario, state)
            return
        self._waiting.append(state)
        if state.time >= self._waiting[0].time + BATCH:
            self._judge.add(self._waiting, command.mode.value)
            self._waiting = []
            if self._judge.outcome is not None:
                self._end(self._judge)

    def _end(self, judge: Judge) -> None:
        summary = judge.result().summary()
        for unknown in ("seed", "reason", "lost_rotors", "ticks", "faults", "tick_ms", "plan_ms"):
            del summary[unknown]
        self._node.log(INFO, f"result: {json.dumps(summary)}")
        self._node.exit_status = 0 if judge.outcome is Outcome.ARRIVED else 1
