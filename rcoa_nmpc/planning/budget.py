"""How much one plan may do. It is counted in work and not in time, so that flights repeat."""

from __future__ import annotations

from dataclasses import dataclass

#: The units were scaled to take about a millisecond each on one core of an AMD EPYC.
PER_PLAN = 8.0
GEOMETRY_TESTS_PER_UNIT = 30_000


@dataclass
class Budget:
    """A stage stops when nothing is left, and goes on in the next plan."""

    left: float = PER_PLAN

    def spend(self, units: float) -> None:
        """Note work that has been done."""
        self.left -= units

    def __bool__(self) -> bool:
        return self.left > 0
