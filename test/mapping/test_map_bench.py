"""The map's benchmark runs, with or without its peer."""

import sys
import types

import pytest

from rcoa_nmpc.studies.bench import mapping, targets


@pytest.mark.parametrize("has_peer", [False, True])
def test_the_study_reports_its_peer_or_that_it_is_absent(has_peer, monkeypatch):
    clouds = []
    tree = types.SimpleNamespace(insertPointCloud=lambda points, origin, reach: clouds.append(points))
    monkeypatch.setitem(
        sys.modules, "pyoctomap", types.SimpleNamespace(OcTree=lambda cell: tree) if has_peer else None
    )
    study = mapping.measure(quick=True)
    assert all(row["most_boxes"] > 100 for row in study["sensors"].values())
    assert ("not installed" in "".join(mapping.as_sections(study))) != has_peer
    assert (next(targets.judge({"map": study})).holds is not None) == has_peer
    assert [cloud[:, 2].min() for cloud in clouds] == pytest.approx([0, 0] * has_peer, abs=0.05)
