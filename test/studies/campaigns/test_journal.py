"""A campaign goes on where it was interrupted."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcoa_nmpc.cli.main import main
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.studies.campaigns.campaign import Case, Run
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.journal import Journal
from rcoa_nmpc.studies.campaigns.tally import tally
from rcoa_nmpc.world.settings import ControllerSettings

RUNS = [Run(Case(speed=12), seed, "arrived", "é\n", {"duration": 0.1 * seed}) for seed in range(3)]


def journal(path, name="slit", slowdown=0.0, **settings):
    return Journal(path, CAMPAIGNS[name], ControllerSettings(**settings), slowdown)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "runs.jsonl"
    for run in RUNS:
        journal(path).add(run)
    return path, path.read_text()


def test_only_the_flights_that_it_lacks_are_flown(tmp_path, capsys):
    path = tmp_path / "runs.jsonl"
    for seed in (0, 7):
        journal(path).add(Run(Case(speed=12), seed, "collided", "collided", {}))
    assert main(["campaign", "slit", "--runs", "2", "--jobs", "1", "--json", "--resume", str(path)]) == 1
    assert json.loads(capsys.readouterr().out)["cases"][0]["outcomes"] == {"collided": 1, "arrived": 1}
    assert [seed for _, seed in journal(path).runs] == [0, 7, 1]


def test_the_cases_of_everything_take_the_seeds_in_turn(tmp_path, capsys, monkeypatch):
    flown, path = [], tmp_path / "runs.jsonl"

    def fly(trials, jobs):
        flown[:] = [(trial.case.vehicle, trial.seed) for trial in trials]
        return [Run(trial.case, trial.seed, "arrived", "", {}) for trial in trials]

    def tallied(*flags):
        main(["campaign", "everything", "--seed", "2", "--json", "--resume", str(path), *flags])
        return json.loads(capsys.readouterr().out)["runs"]

    monkeypatch.setattr("rcoa_nmpc.cli.campaign.fly_all", fly)
    assert (tallied("--vehicle", "x500", "--runs", "2"), flown) == (2, [("x500", 2), ("x500", 3)])
    both = ("--vehicle", "paper", "x500", "--runs")
    assert (tallied(*both, "1"), flown) == (2, [("paper", 2)])
    assert (tallied(*both, "2"), flown) == (4, [("paper", 4), ("x500", 5)])
    # The flight that shares its seed with another case's is not counted, but is kept.
    assert (tallied("--vehicle", "x500", "--runs", "2"), flown) == (2, [])


def test_only_everything_has_a_seed_for_each_flight():
    for name, campaign in CAMPAIGNS.items():
        cases, seeds = zip(*campaign.flights(5, 3), strict=True)
        assert list(cases) == campaign.cases() * 3
        assert set(seeds) == set(range(5, 5 + (len(cases) if name == "everything" else 3)))


@given(st.data())
def test_a_file_that_was_cut_anywhere_gives_its_whole_runs_and_takes_more(saved, data):
    path, text = saved
    cut = text[: data.draw(st.integers(text.index("\n") + 1, len(text)))]
    path.write_text(cut)
    journal(path).add(RUNS[-1])
    whole = RUNS[: min(cut.count("\n") - 1, 2)]
    assert list(journal(path).runs.values()) == [*whole, RUNS[-1]]


@pytest.mark.parametrize("other", [{"name": "forest"}, {"slowdown": 4.0}, {"margin": 0.1}])
def test_that_of_other_flights_is_refused_and_kept(saved, other):
    path, text = saved
    path.write_text(text)
    with pytest.raises(InputError, match="name a new file"):
        journal(path, **other)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("old", "new"),
    [('"seed": 1', '"seed": []'), ('"seed": 1', "]"), ('"duration": 0.1', '"duration": NaN')],
)
def test_a_damaged_line_is_named_and_kept(saved, old, new):
    path, text = saved
    path.write_text(damaged := text.replace(old, new))
    with pytest.raises(InputError, match="line 3: not a run"):
        journal(path)
    assert path.read_text() == damaged


@pytest.mark.parametrize(("wrecks", "bound"), [(0, 0.02951), (1, 0.04656), (100, 1.0)])
def test_the_bound_on_wrecks_is_that_of_the_binomial_tables(wrecks, bound):
    runs = [Run(Case(speed=12), n, "collided" if n < wrecks else "blocked", "", {}) for n in range(100)]
    assert tally(CAMPAIGNS["slit"], runs)["wreck_share_bound"] == pytest.approx(bound, abs=1e-5)
