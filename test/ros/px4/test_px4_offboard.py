"""The state machine, against a PX4 whose every answer is scripted."""

import numpy as np
import pytest
from px4_messages import HOLD, LAND, OFFBOARD, POSITION_MODE, RETURN, control_mode, failsafe_flags, status

from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.model.state import State
from rcoa_nmpc.ros.px4.offboard import Offboard, Phase, Refused, Request
from rcoa_nmpc.ros.px4.options import Px4Options


class Script:
    def __init__(self, **first_status):
        self.requests, self.troubles, self.below = [], [], None
        self.machine = Offboard(Px4Options(), self.requests.append, self._changed, lambda _: self.below)
        self.time, self.height, self.speed = 100.0, 0.4, 0.0
        self.roll_deg = 0.0
        self.say(**first_status)
        self.wait(0.1)

    def _changed(self, _, trouble):
        if trouble:
            self.troubles.append(trouble)

    @property
    def phase(self):
        return self.machine.phase

    def say(self, **fields):
        self.status = status(**fields)
        self.machine.hear(self.machine.report.with_status(self.status))

    def wait(self, seconds, silent=False):
        for _ in range(round(seconds / 0.05)):
            self.time += 0.05
            position, velocity = np.array([1, 2, self.height]), np.array([self.speed, 0, 0])
            attitude = quaternion_from_rpy(np.radians([self.roll_deg, 0, 0]))
            self.machine.advance(State(self.time, position, velocity, attitude))
            if not silent:
                self.machine.hear(self.machine.report.with_status(self.status))

    def reach(self, phase):
        """Go through a good flight as far as `phase`, and forget the requests on the way."""
        moves = {
            Phase.PRIMING: self.machine.takeoff,
            Phase.SWITCHING: lambda: self.wait(1.2),
            Phase.ARMING: lambda: (self.say(nav_state=OFFBOARD), self.wait(0.1)),
            Phase.SPOOLING: lambda: (self.say(nav_state=OFFBOARD, armed=True), self.wait(0.1)),
            Phase.CLIMBING: lambda: (self.wait(1.1), self.say(nav_state=OFFBOARD, armed=True, airborne=True)),
            Phase.FLYING: lambda: (setattr(self, "height", 2.4), self.wait(0.1)),
            Phase.STOPPING: self.machine.land,
            Phase.YIELDING: lambda: self.wait(0.1),
            Phase.LANDING: lambda: self.say(nav_state=LAND, armed=True, airborne=True),
        }
        for expected, move in moves.items():
            move()
            assert self.phase is expected
            if expected is phase:
                break
        self.earlier = list(self.requests)
        self.requests.clear()
        return self


def test_nothing_happens_unasked():
    px4 = Script()
    px4.wait(20)
    px4.say(nav_state=OFFBOARD, armed=True)
    px4.wait(20)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [])


def test_a_whole_flight():
    px4 = Script().reach(Phase.LANDING)
    assert px4.machine.climb_goal.tolist() == [1, 2, 2.4]
    px4.say(nav_state=LAND)
    assert (px4.phase, px4.troubles) == (Phase.STANDBY, [])
    assert px4.earlier == [Request.OFFBOARD, Request.ARM, Request.LAND]


def test_the_heartbeat_runs_for_a_second_before_the_switch():
    px4 = Script().reach(Phase.PRIMING)
    px4.wait(1.0)
    assert px4.requests == []


def test_a_refused_switch_never_arms():
    px4 = Script().reach(Phase.SWITCHING)
    px4.wait(10)
    assert (px4.phase, set(px4.requests)) == (Phase.STANDBY, {Request.OFFBOARD})
    assert "did not enter offboard" in px4.troubles[0]


def test_refused_arming_is_given_up_and_explained():
    px4 = Script().reach(Phase.ARMING)
    px4.wait(10)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [Request.ARM, Request.ARM, Request.DISARM])
    assert "NAV_DLL_ACT" in px4.troubles[0]


@pytest.mark.parametrize("phase", [phase for phase in Phase if phase is not Phase.STANDBY])
@pytest.mark.parametrize("mode", [POSITION_MODE, RETURN])
def test_a_change_of_mode_wins_at_once_and_is_never_fought(phase, mode):
    px4 = Script().reach(phase)
    flags = {"armed": px4.machine.report.armed, "airborne": px4.machine.report.airborne}
    px4.say(nav_state=mode, **flags)
    assert px4.phase in (Phase.STANDBY, Phase.LANDING)
    px4.wait(5)
    px4.say(nav_state=OFFBOARD, **flags)
    px4.wait(5)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [])


def test_the_control_mode_is_believed_before_the_status_comes():
    px4 = Script().reach(Phase.FLYING)
    px4.machine.hear(px4.machine.report.with_control_mode(control_mode(False)))
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [])


def test_after_a_disarm_it_does_not_arm_again():
    px4 = Script().reach(Phase.FLYING)
    px4.say(nav_state=OFFBOARD)
    px4.wait(5)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [])


def test_a_vehicle_that_lifts_off_during_the_start_is_not_idled():
    px4 = Script(nav_state=POSITION_MODE, armed=True).reach(Phase.PRIMING)
    px4.say(nav_state=POSITION_MODE, armed=True, airborne=True)
    px4.wait(5)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [])


def test_taking_over_in_the_air_neither_arms_nor_climbs():
    px4 = Script(nav_state=POSITION_MODE, armed=True, airborne=True)
    with pytest.raises(Refused, match="in the air"):
        px4.machine.takeoff()
    px4.machine.take_over()
    px4.wait(1.2)
    px4.say(nav_state=OFFBOARD, armed=True, airborne=True)
    assert (px4.phase, px4.requests) == (Phase.FLYING, [Request.OFFBOARD])


def test_requests_that_do_not_fit_are_refused_with_the_reason():
    with pytest.raises(Refused, match="not in the air"):
        Script().machine.take_over()
    with pytest.raises(Refused, match="not flying"):
        Script().machine.land()
    with pytest.raises(Refused, match="under way"):
        Script().reach(Phase.ARMING).machine.takeoff()
    with pytest.raises(Refused, match="another program"):
        Script(nav_state=OFFBOARD, armed=True, airborne=True).machine.take_over()
    silent = Script()
    silent.wait(3, silent=True)
    with pytest.raises(Refused, match="vehicle_status"):
        silent.machine.takeoff()


def test_a_bad_estimate_ends_the_flight_and_bars_the_next():
    px4 = Script().reach(Phase.FLYING)
    px4.machine.hear(px4.machine.report.with_failsafe_flags(failsafe_flags(local_position_invalid=True)))
    px4.wait(0.05)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [Request.HOLD])
    px4.say(nav_state=HOLD)
    with pytest.raises(Refused, match="local_position_invalid"):
        px4.machine.takeoff()


def test_without_a_status_a_pilot_could_not_be_seen_so_the_flight_ends():
    px4 = Script().reach(Phase.FLYING)
    px4.wait(1.5, silent=True)
    assert px4.phase is Phase.FLYING
    px4.wait(1.0, silent=True)
    assert px4.phase is Phase.STANDBY


def test_landing_waits_for_the_stop():
    px4 = Script().reach(Phase.STOPPING)
    px4.speed = 2.0
    px4.wait(3)
    assert px4.requests == []
    px4.speed = 0.1
    px4.wait(0.1)
    assert px4.requests == [Request.LAND]


def test_it_does_not_land_on_a_box():
    px4 = Script().reach(Phase.STOPPING)
    px4.below = "the shed"
    px4.wait(1)
    assert (px4.phase, px4.requests) == (Phase.FLYING, [])
    assert "the shed" in px4.troubles[0]


def test_a_refused_landing_hovers_on():
    px4 = Script().reach(Phase.YIELDING)
    px4.wait(5)
    assert px4.phase is Phase.FLYING


def test_land_calls_off_a_start():
    px4 = Script().reach(Phase.SPOOLING)
    px4.machine.land()
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [Request.DISARM])


def test_a_take_off_that_does_not_rise_is_landed():
    px4 = Script().reach(Phase.CLIMBING)
    px4.wait(9.5)
    assert px4.requests == [Request.LAND]
    assert "rose 0.0 m of 2 m" in px4.troubles[0]


@pytest.mark.parametrize("roll_deg", [70, 180])
@pytest.mark.parametrize("phase", [Phase.SPOOLING, Phase.CLIMBING, Phase.FLYING, Phase.STOPPING])
def test_a_vehicle_that_lies_on_its_side_is_disarmed(phase, roll_deg):
    px4 = Script().reach(phase)
    px4.roll_deg, px4.speed = roll_deg, 0.5
    px4.wait(0.7)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [Request.FORCE_DISARM])
    px4.say()
    with pytest.raises(Refused, match="on its side"):
        px4.machine.takeoff()


@pytest.mark.parametrize(
    ("roll_deg", "speed", "seconds"), [(95, 8, 1.0), (75, 8, 5.0), (75, 0, 0.3), (50, 0, 5)]
)
def test_a_roll_a_sprint_a_reversal_and_a_gale_are_no_crash(roll_deg, speed, seconds):
    px4 = Script().reach(Phase.FLYING)
    for _ in range(3):
        px4.roll_deg, px4.speed = roll_deg, speed
        px4.wait(seconds)
        px4.roll_deg = 0
        px4.wait(0.1)
    assert (px4.phase, px4.requests) == (Phase.FLYING, [])


@pytest.mark.parametrize(("height", "requests"), [(0.6, [Request.FORCE_DISARM]), (1.8, [])])
def test_a_take_off_that_tips_over_near_the_ground_is_disarmed_at_once(height, requests):
    px4 = Script().reach(Phase.CLIMBING)
    px4.roll_deg, px4.speed, px4.height = 100, 3, height
    px4.wait(0.05)
    assert px4.requests == requests


def test_a_vehicle_that_stays_on_its_side_and_seems_to_move_is_left_to_px4_armed():
    px4 = Script().reach(Phase.FLYING)
    px4.roll_deg, px4.speed = 100, 3
    px4.wait(1.7)
    assert (px4.phase, px4.requests) == (Phase.STANDBY, [Request.HOLD])
