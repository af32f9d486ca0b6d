"""One flight of a campaign."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.declare import declarations
from rcoa_nmpc.formats.scenario import Scenario, parse_scenario
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Run
from rcoa_nmpc.studies.campaigns.document import scenario_text
from rcoa_nmpc.world.settings import ControllerSettings


@dataclass(frozen=True)
class Trial:
    """All that decides a flight. The seed gives both the scenario and its noise."""

    campaign: Campaign
    case: Case
    seed: int
    settings: ControllerSettings = ControllerSettings()  #: for all that the campaign does not set itself

    @property
    def name(self) -> str:
        """A name of its own, fit for a file."""
        values = self.campaign.coordinates(self.case).values()
        parts = [os.path.basename(value) if isinstance(value, str) else f"{value:g}" for value in values]
        return "_".join([self.campaign.name, *parts, f"seed{self.seed}"])

    def text(self) -> str:
        """The scenario file."""
        document = self.campaign.generate(self.case, self.seed, np.random.default_rng(self.seed))
        changed = {
            name: getattr(self.settings, name)
            for name, declaration in declarations(self.settings)
            if getattr(self.settings, name) != declaration.default
        }
        if controller := changed | document.get("controller", {}):
            document["controller"] = controller
        flags = f"--seed {self.seed}" + (" --whole-duration" if self.campaign.whole_duration else "")
        replay = f"Replay: python -m rcoa_nmpc simulate {self.name}.yaml {flags}"
        return scenario_text({"name": self.name, **document}, replay)

    def scenario(self) -> Scenario:
        """The scenario."""
        return parse_scenario(self.text())

    def fly(self) -> Run:
        """Fly and judge it. An exception is a failed flight, so that it does not end the campaign."""
        try:
            result = simulate(self.scenario(), self.seed, whole_duration=self.campaign.whole_duration)
        except Exception as error:
            return Run(self.case, self.seed, "error", f"raised {error!r}", {})
        verdict = self.campaign.judge(self.case, result)
        figures = {"min_clearance": result.min_clearance, **verdict.figures, "duration": result.duration}
        finite = {name: value for name, value in figures.items() if math.isfinite(value)}
        return Run(self.case, self.seed, result.outcome.value, verdict.failure, finite)
