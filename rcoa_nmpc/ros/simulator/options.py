"""The simulator node's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from rcoa_nmpc.declare import check_declared, setting


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions:
    """What the simulator's node flies, and how."""

    scenario: str = setting("narrow_passage", "", "A shipped scenario or a file.")
    seed: int = setting(0, "", "Seed of the noise, gusts and dropped messages.", 0, 2**31 - 1)
    realtime: bool = setting(True, "", "True never waits. False waits for each command, in lockstep.")
    frame: str = setting("map", "", "The world frame.")
    interactive: bool = setting(
        False,
        "",
        "Start once something subscribes to `markers`, and fly on after arriving, for further goals.",
    )
    trace: str = setting("", "", "A CSV file to write the true flight to.")

    def __post_init__(self) -> None:
        check_declared(self)
