"""The pipeline from a request to a plan: world, mission, route, sight, and a checked way to fly it."""

from __future__ import annotations

import dataclasses

import numpy as np

from rcoa_nmpc.model.state import POSITION, VELOCITY
from rcoa_nmpc.model.vehicle import Vehicle
from rcoa_nmpc.ocp.slots import SLOT_COUNT
from rcoa_nmpc.planning.budget import PER_PLAN, Budget
from rcoa_nmpc.planning.candidate import CandidateBuilder, Choice
from rcoa_nmpc.planning.collision_check import NEAR
from rcoa_nmpc.planning.guide import Guide
from rcoa_nmpc.planning.long_horizon import LongHorizon
from rcoa_nmpc.planning.mission import Mission
from rcoa_nmpc.planning.plan import Plan, Request
from rcoa_nmpc.planning.route_place import STILL
from rcoa_nmpc.planning.router import Phase, Router
from rcoa_nmpc.planning.sight import Sight
from rcoa_nmpc.planning.sight_limit import SightLimit
from rcoa_nmpc.planning.space_interpreted import PLANE
from rcoa_nmpc.planning.stick_guide import StickGuide
from rcoa_nmpc.planning.stop import Stopper
from rcoa_nmpc.planning.trajectory_guide import TrajectoryGuide
from rcoa_nmpc.planning.vehicle_limits import VehicleLimits
from rcoa_nmpc.planning.verifier import Verifier
from rcoa_nmpc.planning.world_model import WorldModel
from rcoa_nmpc.world.polyline import norms
from rcoa_nmpc.world.settings import ControllerSettings
from rcoa_nmpc.world.stick import Stick

#: The share of a plan's budget for the route: usually, and while the vehicle holds and has nothing to solve.
ROUTE_SHARE, HOLDING_SHARE = 0.6, 1.0
#: And while it is in flight on a plan that may not be clear.
PRESSED_SHARE = 0.1


class Planner:
    """With `settings.planner` off it solves and checks nothing, and hands down the route's reference."""

    def __init__(self, vehicle: Vehicle, settings: ControllerSettings) -> None:
        self._vehicle, self._settings = vehicle, settings
        self._limits = limits = VehicleLimits.of(vehicle, settings)
        self._stopper, self._mission = Stopper(vehicle, limits), Mission(limits, settings.speed)
        self._long_horizon = LongHorizon(vehicle, settings, limits) if settings.planner else None
        self._restarts = -1
        self._growth = 0.0  # that is due, for the position's uncertainty or the map's cells

    def plan(self, request: Request) -> Plan:
        """The plan from the request's moment on."""
        restarted = request.restarts != self._restarts
        if not restarted:
            self._router.locate(request)
        grown = self._update_limits(request, restarted)
        if restarted:
            self._restart(request)
        world, mission, router = self._world, self._mission, self._router
        holding = router.phase is Phase.SEARCHING and norms(request.state[VELOCITY]) < STILL
        pressed = self._verifier is not None and self._verifier.is_pressed
        share = PRESSED_SHARE if pressed else ROUTE_SHARE
        budget = Budget(PER_PLAN * (HOLDING_SHARE if holding else share))
        world.update(request, self._limits.growth)
        if guide := self._guide_for(request):
            guide.update(request, restarted, budget)
        else:
            change = mission.update(request, world, router.phase is Phase.SEARCHING)
            world.arrange(mission.laid_out, mission.speed, request.state[POSITION])
            router.update(request, change, restarted, budget)
        self._sight_limit.update(request, mission)
        budget = Budget(max(budget.left, 0.0) + (1 - share) * PER_PLAN)
        if self._verifier is None:
            plan = self._stopper.unchecked(self._builder.build(request, Choice(), budget).plan)
        else:
            if grown:
                self._verifier.distrust()
            plan = self._verifier.plan(request, budget)
        return self._with_maps(self._explained(plan, request), request)

    def _update_limits(self, request: Request, restarted: bool) -> bool:
        """Returns whether the margin has grown. A gap that it is too late to refuse keeps the one it had."""
        before = self._limits.growth
        self._growth = max(request.growth, 0.0 if restarted else self._world.sight.padding)
        waits = self._growth > before and not restarted and self._router.is_passing_a_gap()
        self._limits.update(
            self._vehicle, self._settings, request.lost_rotors, before if waits else self._growth
        )
        return self._limits.growth > before

    def _explained(self, plan: Plan, request: Request) -> Plan:
        """With what the margin's growth means for it."""
        limits = self._limits
        if limits.growth != self._growth:
            plan = dataclasses.replace(plan, settled=False, unfinished=True)
        if plan.blocked and limits.growth:
            cause = "the position's uncertainty" if self._growth == request.growth else "the map's cell size"
            blocked = f"{plan.blocked}; {cause} has grown the margin to {limits.margin:.2f} m"
            plan = dataclasses.replace(plan, blocked=blocked)
        return plan

    def _guide_for(self, request: Request) -> Guide | None:
        """None for a path or a hover."""
        builder = self._builder
        if request.guidance is None:
            builder.guide = None
            return None
        kind = StickGuide if isinstance(request.guidance, Stick) else TrajectoryGuide
        if not isinstance(builder.guide, kind):
            builder.guide = kind(self._limits, self._mission, self._router, self._world)
            self._world.forget()
        return builder.guide

    def _restart(self, request: Request) -> None:
        """Only the mission outlasts a restart of the controller."""
        limits, settings, self._restarts = self._limits, self._settings, request.restarts
        self._world = world = WorldModel(Sight(limits, settings.unseen == "avoid"))
        self._router = Router(limits, self._mission, world, request.state[POSITION])
        self._sight_limit = SightLimit(limits, self._router, world)
        self._builder = CandidateBuilder(
            self._vehicle, settings, limits, self._mission, self._router, self._sight_limit, world
        )
        self._verifier = (
            None if self._long_horizon is None else Verifier(self._long_horizon, self._stopper, self._builder)
        )

    def _with_maps(self, plan: Plan, request: Request) -> Plan:
        """With what the tick is to know of the maps."""
        mapped, local = self._world.mapped, self._world.sight.map
        seen = local.points() if local is not None and request.wants_points else None
        if not mapped.trees:
            return dataclasses.replace(plan, seen=seen) if request.wants_points else plan
        track = plan.positions[::2]
        planes = mapped.half_spaces(
            track[:-1], track[1:], self._limits.radius + NEAR, SLOT_COUNT, self._limits.roomy
        )
        numbers = np.unique(planes[..., PLANE.box.start].astype(int))
        return dataclasses.replace(plan, surroundings=mapped.boxes(numbers[numbers >= 0]), seen=seen)
