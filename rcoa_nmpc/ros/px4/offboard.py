"""The state machine that gets control of the vehicle from PX4, and gives it back."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from rcoa_nmpc.declare import Array
from rcoa_nmpc.errors import RcoaError
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.px4.options import Px4Options
from rcoa_nmpc.ros.px4.overturn import Overturn
from rcoa_nmpc.ros.px4.report import NAV_STATE_LAND, NAV_STATE_OFFBOARD, Report

PRIMING_TIME = 1.1  # s; PX4 asks for a second of heartbeats before the switch
SPOOLING_TIME = 1.0  # s; PX4's default COM_SPOOLUP_TIME
RETRY_PERIOD = 1.0  # s
ANSWER_TIMEOUT = 3.0  # s
STATUS_TIMEOUT = 2.0  # s; PX4 sends its status twice a second
STOPPING_TIMEOUT = 10.0  # s
STOPPED_SPEED = 0.3  # m/s
HEIGHT_TOLERANCE = 0.15  # m


class Refused(RcoaError):
    """A request that cannot be served now. The message says why."""


class Phase(str, Enum):
    """Where a flight stands."""

    STANDBY = "standby"  #: nothing is sent
    PRIMING = "priming"  #: the heartbeat has started
    SWITCHING = "switching"  #: offboard mode is asked for
    ARMING = "arming"
    SPOOLING = "spooling"  #: armed, with the rotors at idle
    CLIMBING = "climbing"
    FLYING = "flying"  #: goals and paths are followed
    STOPPING = "stopping"  #: braking, in order to land
    YIELDING = "yielding"  #: PX4's Land mode is asked for
    LANDING = "landing"  #: PX4 lands the vehicle; nothing is sent


class Request(Enum):
    """A `VehicleCommand`: its number and first three parameters."""

    OFFBOARD = (176, 1.0, 6.0, 0.0)
    HOLD = (176, 1.0, 4.0, 3.0)
    LAND = (176, 1.0, 4.0, 6.0)
    ARM = (400, 1.0, 0.0, 0.0)
    DISARM = (400, 0.0, 0.0, 0.0)
    FORCE_DISARM = (400, 0.0, 21196.0, 0.0)  #: even if PX4 believes that it flies


SILENT = (Phase.STANDBY, Phase.LANDING)
ENTERING = (Phase.PRIMING, Phase.SWITCHING)
STARTING = (*ENTERING, Phase.ARMING, Phase.SPOOLING)
IN_FLIGHT = (Phase.CLIMBING, Phase.FLYING, Phase.STOPPING, Phase.YIELDING)

_REQUESTS = {Phase.SWITCHING: Request.OFFBOARD, Phase.ARMING: Request.ARM, Phase.YIELDING: Request.LAND}


class Offboard:
    """Leaves `STANDBY` only when a user asks, and moves on only when PX4 confirms. Not thread-safe.

    Its time is that of the states, so a slow or paused simulation times nothing out. It calls `ask` to send
    a request, and `changed` with the old phase and with what went wrong, if anything did.
    `obstacle_below` names the box that a landing would come down on, or gives None.
    """

    def __init__(
        self,
        options: Px4Options,
        ask: Callable[[Request], None],
        changed: Callable[[Phase, str], None],
        obstacle_below: Callable[[State], str | None],
    ) -> None:
        self.phase = Phase.STANDBY
        self.report = Report()
        self.state: State | None = None
        self.taking_over = False  #: whether this flight was entered in the air
        self.liftoff_position = np.zeros(3)  #: m, world frame, of the last take-off
        self.overturn = Overturn()
        self._options = options
        self._ask, self._changed, self._obstacle_below = ask, changed, obstacle_below
        self._now = self._entered = 0.0
        self._last_asked = self._last_status = -math.inf
        self._statuses = 0
        self._nav_state_before = -1

    @property
    def climb_goal(self) -> Array:
        """Where the take-off ends."""
        return self.liftoff_position + np.array([0.0, 0.0, self._options.takeoff_height])

    def not_ready(self) -> str:
        """Why no flight can start now; empty if one can."""
        if self.phase not in SILENT:
            return f"a flight is under way ({self.phase.value})"
        if self.state is None:
            return "no usable odometry is arriving from PX4"
        if self.report.armed and self.report.offboard:
            return "PX4 is armed and in offboard mode already, so another program may be flying it"
        if self.overturn.is_steep:
            return "the vehicle is on its side"
        return self._link_fault()

    def takeoff(self) -> None:
        """Enter offboard mode, arm and climb. Raises `Refused`."""
        if self.report.airborne:
            raise Refused("the vehicle is in the air; take_over takes control there")
        self._start(taking_over=False)

    def take_over(self) -> None:
        """Enter offboard mode in flight, and hover. Raises `Refused`."""
        if not self.report.airborne:
            raise Refused("the vehicle is not in the air; takeoff starts from the ground")
        self._start(taking_over=True)

    def land(self) -> None:
        """Stop and have PX4 land, or call off a start. Raises `Refused`."""
        if self.phase is Phase.STANDBY:
            raise Refused("the controller is not flying the vehicle; use PX4's own Land mode")
        if self.phase in STARTING:
            self.give_up("the start was called off")
        elif self.phase in (Phase.CLIMBING, Phase.FLYING):
            self._enter(Phase.STOPPING)

    def give_up(self, reason: str) -> None:
        """Leave the vehicle to PX4: in Hold mode if it flies, in Land if PX4 has no Hold, else disarmed."""
        if self.phase in SILENT:
            return
        phase = self.phase
        self._enter(Phase.STANDBY, reason)
        if phase in (Phase.ARMING, Phase.SPOOLING):
            self._ask(Request.DISARM)
        elif self.report.armed and self.report.obeys_setpoints:
            can_hold = self.report.has_global_position and phase is not Phase.YIELDING
            self._ask(Request.HOLD if can_hold else Request.LAND)

    def hear(self, report: Report) -> None:
        """Take PX4's news. If the mode is no longer ours, the flight ends at once, with nothing asked."""
        self.report = report
        if self.phase in STARTING and report.airborne and not self.taking_over:
            self._enter(Phase.STANDBY, "the vehicle left the ground during the start")
        elif self.phase in ENTERING:
            if report.nav_state not in (self._nav_state_before, NAV_STATE_OFFBOARD):
                self._enter(Phase.STANDBY, "PX4's mode was changed during the start")
            elif self.taking_over and not report.armed:
                self._enter(Phase.STANDBY, "PX4 has disarmed")
            elif self.phase is Phase.SWITCHING and report.offboard:
                self._enter(Phase.FLYING if self.taking_over else Phase.ARMING)
        elif self.phase is Phase.LANDING:
            if not report.armed or report.nav_state not in (NAV_STATE_LAND, NAV_STATE_OFFBOARD):
                self._enter(Phase.STANDBY)
        elif self.phase is Phase.YIELDING and not report.offboard:
            self._enter(Phase.LANDING)
        elif self.phase is not Phase.STANDBY:
            if not report.offboard:
                self._enter(Phase.STANDBY, "PX4 has left offboard mode, by a pilot's choice or a failsafe")
            elif not report.armed and self.phase is not Phase.ARMING:
                self._enter(Phase.STANDBY, "PX4 has disarmed")

    def advance(self, state: State) -> None:
        """Take a new state, and do what has become due."""
        self.state, self._now = state, state.time
        if self.report.statuses != self._statuses:
            self._statuses, self._last_status = self.report.statuses, self._now
        risen = state.position[2] - self.liftoff_position[2]
        self.overturn.note(state, risen if self.phase is Phase.CLIMBING else math.inf)
        if self.phase in SILENT:
            return
        if self.overturn.lies and self.report.offboard:
            # In any mode of PX4's the rotors would go on turning against the ground.
            self._enter(Phase.STANDBY, "the vehicle lies on its side; disarming")
            self._ask(Request.FORCE_DISARM)
            return
        if fault := "the vehicle stays on its side" if self.overturn.is_lost else self._link_fault():
            self.give_up(fault)
            return
        self._progress(state, self._now - self._entered)
        if self.phase in _REQUESTS and self._now - self._last_asked >= RETRY_PERIOD:
            self._last_asked = self._now
            self._ask(_REQUESTS[self.phase])

    def _progress(self, state: State, elapsed: float) -> None:
        if self.phase is Phase.PRIMING and elapsed >= PRIMING_TIME:
            self._enter(Phase.SWITCHING)
        elif self.phase is Phase.SWITCHING and elapsed >= ANSWER_TIMEOUT:
            self.give_up("PX4 did not enter offboard mode; its console or a ground station says why")
        elif self.phase is Phase.ARMING and self.report.armed:
            self._enter(Phase.SPOOLING)
        elif self.phase is Phase.ARMING and elapsed >= ANSWER_TIMEOUT:
            self.give_up(
                "PX4 did not arm; `commander check` in its console says why. "
                "Without a ground station, NAV_DLL_ACT must be 0"
            )
        elif self.phase is Phase.SPOOLING and elapsed >= SPOOLING_TIME:
            self.liftoff_position = state.position
            self._enter(Phase.CLIMBING)
        elif self.phase is Phase.CLIMBING:
            self._climb(state, elapsed)
        elif self.phase is Phase.STOPPING:
            self._stop(state, elapsed)
        elif self.phase is Phase.YIELDING and elapsed >= ANSWER_TIMEOUT:
            self._enter(Phase.FLYING, "PX4 did not enter its Land mode; hovering")

    def _climb(self, state: State, elapsed: float) -> None:
        wanted, risen = self._options.takeoff_height, state.position[2] - self.liftoff_position[2]
        if risen >= wanted - HEIGHT_TOLERANCE:
            self._enter(Phase.FLYING)
        elif elapsed >= 5.0 + 2.0 * wanted / self._options.takeoff_speed:
            self._enter(
                Phase.STOPPING,
                f"the take-off rose {risen:.1f} m of {wanted:g} m; landing. Check what is overhead, "
                "and the vehicle's mass and thrust_max",
            )

    def _stop(self, state: State, elapsed: float) -> None:
        if np.linalg.norm(state.velocity) > STOPPED_SPEED and elapsed < STOPPING_TIMEOUT:
            return
        # PX4 comes straight down and knows nothing of the boxes.
        if (obstacle := self._obstacle_below(state)) is None:
            self._enter(Phase.YIELDING)
        else:
            self._enter(Phase.FLYING, f"not landing, because {obstacle} is below; hovering")

    def _link_fault(self) -> str:
        if self._now - self._last_status > STATUS_TIMEOUT:
            return "PX4's vehicle_status is not arriving; check that px4_msgs matches PX4's release"
        if self.report.invalid:
            return f"PX4 does not trust its estimate ({', '.join(self.report.invalid)})"
        return ""

    def _start(self, taking_over: bool) -> None:
        if reason := self.not_ready():
            raise Refused(reason)
        self.taking_over, self._nav_state_before = taking_over, self.report.nav_state
        self._enter(Phase.PRIMING)

    def _enter(self, phase: Phase, trouble: str = "") -> None:
        before, self.phase = self.phase, phase
        self._entered, self._last_asked = self._now, -math.inf
        self._changed(before, trouble)
