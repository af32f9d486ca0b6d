"""A small model of PX4 round our plant, so that the adapter is flown where PX4 itself is absent.

It works in NED and FRD with conversions of its own, and has PX4's motor order, default rate gains and
odometry spacing. Its Land mode only lets the vehicle sink.
"""

import itertools
import math

import numpy as np
from px4_messages import HOLD, LAND, OFFBOARD, failsafe_flags, odometry, status
from scipy.spatial.transform import Rotation

from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.controller.loop import ControlLoop
from rcoa_nmpc.ros.controller.options import ControllerOptions
from rcoa_nmpc.ros.events import Events
from rcoa_nmpc.ros.px4.adapter import Px4Adapter
from rcoa_nmpc.ros.px4.options import Px4Options
from rcoa_nmpc.ros.px4.report import Report
from rcoa_nmpc.sim.plant import Plant
from rcoa_nmpc.world.plant_settings import PlantSettings

STEP = 0.004
ENU_TO_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = np.diag([1, -1, -1])
# The x500's airframe file has the rotors 0.13 m ahead and 0.21 m aside, so roll gets the smaller commands.
MIX = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]]) * [0.438, 0.707, 1]
KP, KI, KD = np.array([[0.15, 0.15, 0.2], [0.2, 0.2, 0.1], [0.003, 0.003, 0]])
YAW_FILTER = STEP / (STEP + 1 / (2 * math.pi * 2.0))  # MC_YAW_TQ_CUTOFF is 2 Hz
MODES = {(6, 0): OFFBOARD, (4, 3): HOLD, (4, 6): LAND}


class Autopilot:
    """It is the adapter's wire and the loop's link. `thrust_of` is a rotor's true thrust for a command."""

    def __init__(self, controller, vehicle, thrust_of, bounds=None, **options):
        self.vehicle, self.thrust_of, self.controller = vehicle, thrust_of, controller
        self.options, self.events = Px4Options(**options), Events()
        controller.hover()
        controller.set_bounds(bounds)
        self.loop = ControlLoop(controller, 100.0, ControllerOptions(realtime=False), self, self.events)
        self.adapter = Px4Adapter(vehicle, bounds, self.options, self.loop, self, self.events)
        self.time, self.plant, self.liftoff = 0.0, None, 0.0
        self.state = State(0.0, np.zeros(3), quaternion=np.array([math.sqrt(0.5), 0, 0, math.sqrt(0.5)]))
        self.nav_state, self.armed = HOLD, False
        self.estimate_error, self.resets = np.zeros(3), 0
        self.variance, self.has_gps, self.source_is_lost = 0.0, True, False
        self.heartbeats, self.setpoints, self.requests, self.phases, self.truth = [], [], [], [], []
        self._rates, self._integral, self._yaw_torque = np.zeros(3), np.zeros(3), 0.0
        self._due = itertools.cycle([1, 0, 1, 0, 1, 0, 1, 0, 0, 0])

    def heartbeat(self):
        self.heartbeats.append(self.time)

    def setpoint(self, setpoint):
        self.setpoints.append((self.time, setpoint))

    def request(self, request, system_id):
        self.requests.append(request)
        command, first, *mode = request.value
        if system_id != status().system_id:
            return
        if command == 400:
            self.armed = first == 1
        elif MODES[tuple(mode)] != OFFBOARD or self.time - self.heartbeats[0] > 1:
            self.nav_state = MODES[tuple(mode)]

    def announce(self, phase):
        self.phases.append(phase.value)

    def seconds(self):
        return self.time

    def send(self, command):
        self.adapter.send(command)

    def ticked(self, command, step_seconds):
        pass

    def show(self):
        pass

    def fly(self, seconds, until=lambda: False):
        for _ in range(round(seconds / STEP)):
            self.time += STEP
            self._move()
            self.truth.append(self.state)
            if round(self.time / STEP) % 50 == 1:
                self.tell()
            if next(self._due):
                self.adapter.on_odometry(self._odometry(), self.time, self.time, self.source_is_lost)
            if until():
                break

    def tell(self):
        can_arm = self.has_gps or self.nav_state != HOLD
        flags = failsafe_flags(global_position_invalid=not self.has_gps)
        self.adapter.on_report(Report.with_failsafe_flags, flags)
        news = status(self.nav_state, self.armed, self.plant is not None, can_arm)
        self.adapter.on_report(Report.with_status, news)

    def _odometry(self):
        state = self.state
        body_to_world = Rotation.from_quat(np.roll(state.quaternion, -1)).as_matrix()
        return odometry(
            timestamp_sample=round(self.time * 1e6),
            position=ENU_TO_NED @ (state.position + self.estimate_error),
            velocity=ENU_TO_NED @ state.velocity,
            q=np.roll(Rotation.from_matrix(ENU_TO_NED @ body_to_world @ FLU_TO_FRD).as_quat(), 1),
            angular_velocity=FLU_TO_FRD @ state.body_rates,
            position_variance=[self.variance] * 3,
            reset_counter=self.resets,
        )

    def _move(self):
        if self.nav_state == LAND and self.armed:
            self.state = State(
                self.time, self.state.position - [0, 0, 2 * STEP], quaternion=self.state.quaternion
            )
            if self.state.position[2] <= 0:
                self.plant, self.armed = None, False
        elif self.nav_state == OFFBOARD and self.armed:
            thrusts = self.thrust_of(self._motors())
            if self.plant is None and thrusts.sum() > 9.81 * self.vehicle.mass:
                self.plant, self.liftoff = Plant(self.vehicle, PlantSettings(), self.state), self.time - STEP
            if self.plant is not None:
                self.plant.command(thrusts.tolist())
                self.plant.advance(self.time - self.liftoff, (0, 0, 0))
                self.state = State.from_vector(self.time, np.array(self.plant.body))

    def _motors(self):
        _, setpoint = self.setpoints[-1]
        if self.options.output == "motors":
            return setpoint.motors[:4]
        before, self._rates = self._rates, FLU_TO_FRD @ self.state.body_rates
        error = setpoint.rates_frd - self._rates
        self._integral += KI * error * STEP
        torque = KP * error + self._integral - KD * (self._rates - before) / STEP
        self._yaw_torque = torque[2] = self._yaw_torque + YAW_FILTER * (torque[2] - self._yaw_torque)
        return np.clip(setpoint.collective + MIX @ torque, 0, 1)
