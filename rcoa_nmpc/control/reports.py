"""The tick's inner state, put in the terms that users see."""

from __future__ import annotations

import math

import numpy as np

from rcoa_nmpc.control.command import Command, Funnel, Prediction, Status
from rcoa_nmpc.control.tick import Tick
from rcoa_nmpc.declare import Array
from rcoa_nmpc.model.dynamics import DISTURBANCE
from rcoa_nmpc.model.frames import rotation_body_to_world
from rcoa_nmpc.model.state import BODY_RATES, POSITION, QUATERNION, ROTOR_THRUSTS, VELOCITY
from rcoa_nmpc.ocp.slots import FACE
from rcoa_nmpc.world.settings import ControllerSettings

#: A face counts as binding when the hull comes within this many metres of its funnel.
BINDING = 0.5


def prediction(tick: Tick) -> Prediction:
    """A copy of the iterate."""
    states = tick.data.states.copy()
    quaternions = states[:, QUATERNION]
    return Prediction(
        times=tick.clock.posed_for + tick.data.horizon.times,
        positions=states[:, POSITION],
        quaternions=quaternions / np.sqrt((quaternions**2).sum(axis=1, keepdims=True) + 1e-30),
        velocities=states[:, VELOCITY],
        body_rates=states[:, BODY_RATES],
        thrusts=tick.data.commands.copy(),
    )


def status(tick: Tick, settings: ControllerSettings, last: Command) -> Status:
    """Before the first state, it has no route and no estimates."""
    data, flying = tick.data, tick.stamp is not None
    plan = tick.tracker.plan if flying else None
    # A wrong mass or inertia is learnt as an error of gain, and is reported as the force that it amounts to.
    shares, thrusts = data.allocation, data.start[ROTOR_THRUSTS]
    effect, error = shares.gain @ thrusts, data.disturbance[DISTURBANCE.gain_error]
    push = rotation_body_to_world(data.start[QUATERNION]) @ np.append(shares.side_gain @ thrusts, effect[0])
    acceleration = data.disturbance[DISTURBANCE.acceleration_world] + error[0] * push
    angular = data.disturbance[DISTURBANCE.angular_acceleration] + error[1:] * effect[1:]
    return Status(
        mode=last.mode,
        fault=last.fault,
        reason=(plan.blocked or plan.slowed) if plan else "",
        predicted_clearance=tick.watch.clearance(tick.clock.posed_for.item()) if flying else math.inf,
        external_force=data.vehicle.mass * acceleration,
        external_torque=np.array(data.vehicle.inertia) * angular,
        planner="dead" if not tick.scheduler.link.alive else "running" if settings.planner else "off",
        goal=plan.route[-1].copy() if plan else None,
        route=plan.route.copy() if plan else np.zeros((0, 3)),
        funnels=_funnels(tick) if flying else (),
        extra_delay=tick.estimator.lateness,
        lost_rotors=tick.rotor_monitor.names,
        margin=settings.margin + (plan.growth if plan else 0.0),
    )


def local_map_points(tick: Tick, renew: bool) -> Array | None:
    """The local map's points as a plan last brought them. With `renew`, a later plan brings them again."""
    if renew:
        tick.scheduler.wants_points = True
    return tick.scheduler.points


def _funnels(tick: Tick) -> tuple[Funnel, ...]:
    data, found = tick.data, {}
    now = tick.time - tick.tracker.plan.start
    for node, index in np.argwhere(tick.solver.linear.faces.room() < BINDING).tolist():
        slot = data.slots[node, index]
        if (key := slot[: FACE.normal.stop].tobytes()) not in found:
            axis, normal, position = (
                slot[FACE.axis].copy(),
                slot[FACE.normal].copy(),
                data.states[node + 1, POSITION],
            )
            back = slot[FACE.origin] - position
            out = slot[FACE.face] + now * slot[FACE.face_rate] + normal @ back
            origin = position + (axis @ back) * axis + out * normal
            found[key] = Funnel(origin, axis, normal, slot[FACE.half_length].item(), slot[FACE.slope].item())
    return tuple(found.values())
