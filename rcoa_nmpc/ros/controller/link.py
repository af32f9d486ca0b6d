"""What the control loop needs of its node."""

from __future__ import annotations

from typing import Protocol

from rcoa_nmpc.control.command import Command


class Link(Protocol):
    """A node is one, and so is anything else that stands between the loop and a vehicle."""

    def seconds(self) -> float:
        """The time on the node's clock."""

    def send(self, command: Command) -> None:
        """Hand a command to the vehicle."""

    def poll_state(self) -> None:
        """Call `fly` on this thread, if a state is waiting."""

    def ticked(self, command: Command, step_seconds: float) -> None:
        """Hear that a state has been answered."""

    def show(self) -> None:
        """Hear that there is a new snapshot."""
