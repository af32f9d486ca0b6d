"""How the simulated world differs from what the controller is told."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from rcoa_nmpc.declare import Declaration, declarations, setting
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.vehicle import Triple, Vehicle


def _override(name: str, doc: str) -> Any:
    """A number of the vehicle, with its unit and range. None leaves it as the vehicle has it."""
    own = dict(declarations(Vehicle))[name]
    return field(
        default=None, metadata={"declaration": Declaration(own.default, own.unit, doc, own.low, own.high, ())}
    )


@dataclass(frozen=True, kw_only=True)
class PlantSettings:
    """The defaults make an ideal world. Each noise is a standard deviation on every axis."""

    mass_scale: float = setting(1.0, "", "True mass over the vehicle's.", 0.1, 10.0)
    inertia_scale: float = setting(1.0, "", "True inertia over the vehicle's.", 0.1, 10.0)
    motor_lag: float | None = _override("motor_lag", "True time constant of a rotor's thrust.")
    drag: Triple | None = _override("drag", "True drag along each body axis.")
    wind: Triple = setting((0.0, 0.0, 0.0), "m/s", "Mean wind, world frame. It acts through drag.", -100, 100)
    gust: float = setting(0.0, "m/s", "Standard deviation of the wind on each axis.", 0.0, 50.0)
    gust_time: float = setting(1.0, "s", "Correlation time of the gusts.", 0.01, 1000.0)
    delay: float = setting(0.0, "s", "From a state's stamp until its command reaches the rotors.", 0.0, 1.0)
    jitter: float = setting(0.0, "s", "Each delay is off by up to this, either way.", 0.0, 1.0)
    dropout: float = setting(0.0, "", "Chance that a state is lost, and that a command is.", 0.0, 1.0)
    position_noise: float = setting(0.0, "m", "Noise on the measured position.", 0.0, 10.0)
    velocity_noise: float = setting(0.0, "m/s", "Noise on the measured velocity.", 0.0, 10.0)
    attitude_noise_deg: float = setting(0.0, "°", "Noise on the measured attitude.", 0.0, 45.0)
    rate_noise: float = setting(0.0, "rad/s", "Noise on the measured body rates.", 0.0, 10.0)
    obstacle_range: float = setting(0.0, "m", "Tell only of boxes with a surface this near. 0: all.", 0, 1e4)
    obstacle_noise: float = setting(0.0, "m", "Noise on each box's centre, fresh in each message.", 0.0, 10.0)
    obstacle_rate: float = setting(0.0, "Hz", "Messages of boxes. 0: when a box comes or goes.", 0.0, 2000.0)
    obstacle_shuffle: bool = setting(False, "", "List the boxes in a new order in each message.")
    kill_planner_at: float = setting(0.0, "s", "When the planner dies for good. 0: never.", 0.0, 1200.0)
    freeze_at: float = setting(0.0, "s", "When the controller and its planner freeze.", 0.0, 1200.0)
    freeze_for: float = setting(0.0, "s", "How long they stay frozen.", 0.0, 1200.0)
    fail_rotor: str = setting("", "", "The name of a rotor that fails.")
    fail_rotor_at: float = setting(0.0, "s", "When it fails.", 0.0, 1200.0)
    fail_rotor_to: float = setting(0.0, "", "The share of its thrust that it gives from then on.", 0.0, 1.0)

    def __post_init__(self) -> None:
        for name, declaration in declarations(self):
            value = getattr(self, name)
            if value is not None or getattr(PlantSettings, name) is not None:
                object.__setattr__(self, name, declaration.check(name, value))
        for name in ("fail_rotor_at", "fail_rotor_to"):
            if getattr(self, name) and not self.fail_rotor:
                raise InputError(f"{name} needs fail_rotor, the name of the rotor that fails")

    def failing_rotor(self, vehicle: Vehicle) -> int | None:
        """The index of `fail_rotor`, if one is named. Raises `InputError` if there is no such rotor."""
        names = [rotor.name for rotor in vehicle.rotors]
        if self.fail_rotor and self.fail_rotor not in names:
            raise InputError(f"fail_rotor must be one of {', '.join(names)}, not {self.fail_rotor!r}")
        return names.index(self.fail_rotor) if self.fail_rotor else None
