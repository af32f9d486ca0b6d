"""One flight of a campaign."""

from __future__ import annotations

import math
import os
import shlex
from dataclasses import dataclass

import numpy as np

from rcoa_nmpc.control.controller import Controller
from rcoa_nmpc.declare import declarations
from rcoa_nmpc.formats.scenario import Scenario
from rcoa_nmpc.sim.fleet import simulate_fleet
from rcoa_nmpc.sim.loop import simulate
from rcoa_nmpc.sim.referee import Outcome
from rcoa_nmpc.sim.result import FlightResult
from rcoa_nmpc.studies.campaigns.campaign import Campaign, Case, Document, Pilot, Run, Setup
from rcoa_nmpc.studies.campaigns.document import scenario_of, scenario_text
from rcoa_nmpc.world.settings import ControllerSettings

_WORST_FIRST = (Outcome.COLLIDED, Outcome.DIVERGED, Outcome.TIMEOUT, Outcome.BLOCKED, Outcome.ARRIVED)


@dataclass(frozen=True)
class Trial:
    """All that decides a flight. The seed gives both the scenario and its noise."""

    campaign: Campaign
    case: Case
    seed: int
    settings: ControllerSettings = ControllerSettings()  #: for all that the campaign does not set itself
    slowdown: float = 0.0

    @property
    def name(self) -> str:
        """A name of its own, fit for a file."""
        values = self.campaign.coordinates(self.case).values()
        parts = [os.path.basename(value) if isinstance(value, str) else f"{value:g}" for value in values]
        return "_".join([self.campaign.name, *parts, f"seed{self.seed}"])

    def setup(self) -> Setup:
        """What the campaign generates for this seed. Each call does that anew."""
        made = self.campaign.generate(self.case, self.seed, np.random.default_rng(self.seed))
        return made if isinstance(made, Setup) else Setup(made)

    def text(self) -> str:
        """The scenario file. It holds one vehicle and no pilot, so only the campaign replays more."""
        setup = self.setup()
        flags = f"--seed {self.seed}" + (" --whole-duration" if self.campaign.whole_duration else "")
        flags += f" --slowdown {self.slowdown:g}" if self.slowdown else ""
        command = f"simulate {self.name}.yaml"
        if setup.others:
            command = f"campaign {self.campaign.name} --vehicle {shlex.quote(self.case.vehicle)} --runs 1"
        elif setup.pilot:
            case = self.campaign.coordinates(self.case)
            axes = " ".join(f"--{axis} {shlex.quote(str(value))}" for axis, value in case.items())
            command, flags = (
                f"campaign {self.campaign.name} {axes} --runs 1",
                flags.replace(" --whole-duration", ""),
            )
        return scenario_text(self._complete(setup.document), f"Replay: python -m rcoa_nmpc {command} {flags}")

    def scenario(self) -> Scenario:
        """The scenario; of several vehicles, the first one's."""
        return self.scenarios()[0]

    def scenarios(self) -> list[Scenario]:
        """A scenario for each vehicle."""
        return self._scenarios(self.setup())

    def fly(self) -> Run:
        """Fly and judge it. An exception is a failed flight, so that it does not end the campaign."""
        try:
            setup = self.setup()
            results = self._simulate(self._scenarios(setup), setup.pilot)
        except Exception as error:
            return Run(self.case, self.seed, "error", f"raised {error!r}", {})
        worst = min(results, key=lambda result: _WORST_FIRST.index(result.outcome))
        verdict = self.campaign.judge(self.case, worst)
        named = [
            name for each in results for name in each.lost_rotors if name != each.scenario.plant.fail_rotor
        ]
        failure = verdict.failure or (f"took rotor {named[0]} for lost" if named else "")
        clearance = min(result.min_clearance for result in results)
        figures = {"min_clearance": clearance, **verdict.figures, "duration": worst.duration}
        if setup.shortest is not None and worst.outcome is Outcome.ARRIVED:
            figures["distance_ratio"] = worst.distance_flown / setup.shortest
        finite = {name: value for name, value in figures.items() if math.isfinite(value)}
        longest_plan = max((seconds for result in results for seconds in result.plan_seconds), default=0.0)
        return Run(self.case, self.seed, worst.outcome.value, failure, finite, 1e3 * longest_plan)

    def _simulate(self, scenarios: list[Scenario], pilot: Pilot | None) -> list[FlightResult]:
        if len(scenarios) > 1:
            return simulate_fleet(scenarios, self.seed, slowdown=self.slowdown)
        (scenario,) = scenarios
        with Controller(scenario.vehicle, scenario.controller) as controller:
            result = simulate(
                scenario,
                self.seed,
                controller=controller,
                whole_duration=self.campaign.whole_duration,
                on_tick=(lambda flight, *_: pilot(controller, flight.state)) if pilot else None,
                slowdown=self.slowdown,
            )
        return [result]

    def _scenarios(self, setup: Setup) -> list[Scenario]:
        return [scenario_of(self._complete(document)) for document in (setup.document, *setup.others)]

    def _complete(self, document: Document) -> Document:
        """With its name, and the settings that it does not set itself."""
        changed = {
            name: getattr(self.settings, name)
            for name, declaration in declarations(self.settings)
            if getattr(self.settings, name) != declaration.default
        }
        controller = changed | document.get("controller", {})
        return {"name": self.name, **document} | ({"controller": controller} if controller else {})
