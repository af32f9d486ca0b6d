"""What keeps the noise of a sensor from passing for a slit, or from shutting one."""

import numpy as np
import pytest
from flights import limits_of

from rcoa_nmpc import Box, Camera, ControllerSettings, Lidar, Scan, load_vehicle
from rcoa_nmpc.model.frames import quaternion_from_rpy
from rcoa_nmpc.ocp.slots import FACE
from rcoa_nmpc.planning.free_space import FreeSpace, Passage
from rcoa_nmpc.planning.gaps import Gap
from rcoa_nmpc.planning.space import Space, Tree
from rcoa_nmpc.planning.views import Views
from rcoa_nmpc.world.obstacles import Obstacles

X, Y, Z = np.eye(3)
SIDES = [Box(side * 1.13 * Y, (1, 2, 6)) for side in (-1, 1)]


def room_in_the_slit(boxes, point):
    """How far a point is inside the faces that hold half-way through a slit of 0.26 m."""
    gap = Gap(np.zeros(3), X, Y, 0.5, 1.0, 0.26, -0.8 * X, 0.8 * X)
    free_space = FreeSpace(limits_of("kingfisher"), ControllerSettings(), load_vehicle("kingfisher"))
    track, space = np.outer(np.linspace(-1, 1, 9), X), Space(Tree(Obstacles.gather(boxes).table))
    slots = free_space.slots(track, [Passage(gap, 4.0, slice(0, 9))], 1.0, 5.0, space)[4]
    return (
        (slots[:, FACE.normal] * (point - slots[:, FACE.origin])).sum(axis=1) - slots[:, FACE.face.start]
    ).min()


def test_a_bump_on_a_side_narrows_the_slit_and_does_not_cut_across_it():
    bump = Box((0, 0.12, 0.35), (0.1, 0.04, 0.1))
    assert room_in_the_slit([*SIDES, bump], 0.5 * Z) == pytest.approx(0.1 - ControllerSettings.margin)


def test_a_bar_across_the_slit_does_cut_it():
    assert room_in_the_slit([*SIDES, Box(0.35 * Z, (0.1, 0.26, 0.1))], 0.5 * Z) < 0


def look(views, sensor, position, yaw_deg):
    views.note(
        Scan(0.0, sensor, position, quaternion_from_rpy(np.radians([0, 0, yaw_deg])), np.zeros((0, 3)))
    )


def test_a_camera_has_looked_closely_only_at_what_it_has_faced():
    views, camera = Views(), Camera()
    look(views, camera, (0, 0, 0), 0)
    assert views.were_near(Y, 2.0, facing=False)
    assert not views.were_near(Y, 2.0, facing=True)
    look(views, camera, (0, 0, 0), 90)
    look(views, camera, (9, 0, 0), 0)
    assert views.were_near(Y, 2.0, facing=True)
    assert not views.were_near(3 * Y, 2.0, facing=True)


def test_a_lidar_faces_all_round():
    views = Views()
    look(views, Lidar(), (0, 0, 0), 0)
    assert views.were_near(-X, 2.0, facing=True)
