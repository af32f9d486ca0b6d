"""All that a user may tell the vehicle to follow."""

from __future__ import annotations

from rcoa_nmpc.world.path import Path
from rcoa_nmpc.world.stick import Stick
from rcoa_nmpc.world.trajectory import Trajectory

Order = Path | Stick | Trajectory
