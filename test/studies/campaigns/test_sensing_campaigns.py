"""The campaigns with sensors fly what they say, and their criteria can fail."""

import numpy as np
import pytest
from pytest import approx

from rcoa_nmpc import InputError
from rcoa_nmpc.sim.range_sensors import RangeSensors
from rcoa_nmpc.studies.campaigns.campaign import Run
from rcoa_nmpc.studies.campaigns.catalogue import CAMPAIGNS
from rcoa_nmpc.studies.campaigns.map_pairs import through_files
from rcoa_nmpc.studies.campaigns.tally import tally
from rcoa_nmpc.studies.campaigns.trial import Trial

HEADER = "#trial,map_id,start_x,start_y,start_z,end_x,end_y,end_z\n"


def test_the_trunks_lean_and_reach_from_the_ground_to_the_ceiling():
    campaign = CAMPAIGNS["lidar_forest"]
    trunks = Trial(campaign, campaign.cases()[0], 0).scenario().obstacles
    centers, axes = np.array([(box.center, box.rotation[:, 2] * box.size[2] / 2) for box in trunks]).swapaxes(
        0, 1
    )
    assert (len(trunks), {box.shape for box in trunks}) == (250, {"cylinder"})
    assert np.ptp(centers, axis=0)[:2] == approx([110, 20], abs=2)
    assert (centers - axes)[:, 2].max() < -0.1 < 4.1 < (centers + axes)[:, 2].min()
    assert np.hypot(*axes.T[:2]).max() > 0.8


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_what_is_behind_the_corner_cannot_be_seen_from_the_start(seed):
    campaign = CAMPAIGNS["hidden_corner"].along(sensor=["lidar"])
    scenario = Trial(campaign, campaign.cases()[0], seed).scenario()
    scan, hidden = RangeSensors(scenario).read(0, scenario.start).scan, scenario.obstacles[-1]
    points = scan.points @ scan.rotation.T + scan.position
    above_ground = points[points[:, 2] > 0.1]
    assert len(above_ground) > 1000
    assert not (np.abs(above_ground - hidden.center) < hidden.size / 2 + 0.05).all(axis=1).any()


@pytest.mark.parametrize(
    ("name", "flights", "failures", "outcome", "mean_speed", "met"),
    [
        ("lidar_forest", 300, 3, "blocked", 12.0, True),
        ("lidar_forest", 300, 4, "blocked", 12.0, False),
        ("lidar_forest", 300, 1, "collided", 12.0, False),
        ("lidar_forest", 300, 0, "", 11.9, False),
        ("camera_forest", 200, 2, "timeout", 5.0, True),
        ("camera_forest", 200, 0, "", 4.9, False),
        ("sensed_buildings", 100, 2, "timeout", 1.0, True),
        ("sensed_buildings", 100, 3, "timeout", 1.0, False),
        ("slowed_forest", 100, 1, "collided", 1.0, False),
        ("hidden_corner", 100, 1, "collided", 1.0, False),
        ("sensed_slit", 100, 5, "blocked", 1.0, True),
        ("sensed_slit", 100, 6, "blocked", 1.0, False),
        ("sensed_slit", 100, 1, "collided", 1.0, False),
    ],
)
def test_criteria_turn_at_their_thresholds(name, flights, failures, outcome, mean_speed, met):
    campaign = CAMPAIGNS[name]
    flown = [(case, seed) for case in campaign.cases() for seed in range(campaign.runs)]
    runs = [Run(*each, outcome, outcome, {}) for each in flown[:failures]]
    runs += [Run(*each, "arrived", "", {"mean_speed": mean_speed}) for each in flown[failures:]]
    assert (len(runs), tally(campaign, runs)["met"]) == (flights, met)


def test_each_row_of_the_pairs_is_flown_in_its_map(tmp_path):
    maps, pairs = [str(tmp_path / f"{side}.pcd") for side in (5, 8)], tmp_path / "pairs.csv"
    for side in (5, 8):
        cloud = f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 2\nDATA ascii\n0 0 0\n{side} {side} 3\n"
        (tmp_path / f"{side}.pcd").write_text(cloud)
    pairs.write_text(HEADER + "0,0,1,1,1,4,4,1\n1,1,2,1,1,2,7,1.5\n")
    campaign = through_files(str(pairs), maps)
    given, sensed = (Trial(campaign, case, 1).scenario() for case in campaign.cases())
    assert (campaign.runs, len(given.map), len(given.sensors), len(sensed.sensors)) == (2, 2, 0, 1)
    assert [*given.start.position, *given.path.waypoints[0]] == [2, 1, 1, 2, 7, 1.5]
    assert given.bounds.max == approx([8, 8, 3], abs=1e-3)
    with pytest.raises(InputError, match="needs 2 files"):
        through_files(str(pairs), maps[:1])
    pairs.write_text(HEADER + "0,0,1,1,1,4,4\n")
    with pytest.raises(InputError, match=r"pairs\.csv:2"):
        through_files(str(pairs), maps)
