"""What PX4 says of itself, gathered from four topics."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

NAV_STATE_OFFBOARD = 14
NAV_STATE_LAND = 18
ARMING_STATE_ARMED = 2

_ESTIMATE_FLAGS = (
    "attitude_invalid",
    "angular_velocity_invalid",
    "local_position_invalid",
    "local_altitude_invalid",
    "local_velocity_invalid",
)


@dataclass(frozen=True)
class Report:
    """Only `VehicleStatus` is needed. The other topics make it quicker or surer, where they arrive."""

    statuses: int = 0  #: how many `VehicleStatus` messages have come
    system_id: int = 1
    nav_state: int = -1
    armed: bool = False
    failsafe: bool = False
    can_arm: bool = False  #: in its present mode
    has_taken_off: bool = False  #: since it was armed
    offboard_enabled: bool | None = None  #: from `VehicleControlMode`, up to 0.2 s ahead of the status
    landed: bool | None = None  #: from `VehicleLandDetected`, which PX4 offers since 1.16
    invalid: tuple[str, ...] = ()  #: from `FailsafeFlags`: what is wrong with the estimate
    #: From `FailsafeFlags`: false without GPS. PX4 then has no Hold mode, and will not arm while in it.
    has_global_position: bool = True

    @property
    def obeys_setpoints(self) -> bool:
        """Whether PX4 is in offboard mode, by its quickest account."""
        return (
            self.nav_state == NAV_STATE_OFFBOARD if self.offboard_enabled is None else self.offboard_enabled
        )

    @property
    def offboard(self) -> bool:
        """Whether PX4 is in offboard mode, by every account."""
        return self.nav_state == NAV_STATE_OFFBOARD and self.obeys_setpoints

    @property
    def airborne(self) -> bool:
        """Whether it flies, as far as PX4 can tell."""
        return self.armed and (self.has_taken_off if self.landed is None else not self.landed)

    def with_status(self, message: Any) -> Report:
        """After a `VehicleStatus`."""
        return replace(
            self,
            statuses=self.statuses + 1,
            system_id=message.system_id,
            nav_state=message.nav_state,
            armed=message.arming_state == ARMING_STATE_ARMED,
            failsafe=bool(message.failsafe),
            can_arm=bool(message.pre_flight_checks_pass),
            has_taken_off=message.takeoff_time > 0,
        )

    def with_control_mode(self, message: Any) -> Report:
        """After a `VehicleControlMode`."""
        return replace(self, offboard_enabled=bool(message.flag_control_offboard_enabled))

    def with_land_detected(self, message: Any) -> Report:
        """After a `VehicleLandDetected`."""
        return replace(self, landed=bool(message.landed))

    def with_failsafe_flags(self, message: Any) -> Report:
        """After a `FailsafeFlags`. PX4 does not act on a bad estimate in the offboard modes used here."""
        invalid = tuple(flag for flag in _ESTIMATE_FLAGS if getattr(message, flag))
        return replace(self, invalid=invalid, has_global_position=not message.global_position_invalid)
