"""Obstacles and the fence."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rcoa_nmpc.declare import LARGEST, Array, vector
from rcoa_nmpc.errors import InputError
from rcoa_nmpc.model.frames import rotation_body_to_world

FACES = ("+x", "-x", "+y", "-y", "+z", "-z")
NO_FACE = -1
#: Each shape, with the number of its sizes, from x on, that are one diameter.
SHAPES = {"box": 1, "cylinder": 2, "sphere": 3}
MAX_BOXES = 10_000
FASTEST_BOX = 50.0  #: m/s; a box that seems faster was put somewhere else, and did not move there


def parse_faces(faces: str | Iterable[str]) -> tuple[str, ...]:
    """Up to two faces on different axes, from a list or from text such as "+Y, -z"."""
    words = faces.replace(",", " ").split() if isinstance(faces, str) else faces
    if not isinstance(words, Iterable):
        raise InputError(f"pass takes a face or a list of faces, not {faces!r}")
    parsed = tuple(str(word).strip().lower() for word in words)
    for face in parsed:
        if face not in FACES:
            raise InputError(f"pass names {face!r}; the faces are {', '.join(FACES)}")
    if len(parsed) > 2 or len({face[1] for face in parsed}) < len(parsed):
        raise InputError(f"pass takes one face, or two on different axes, not {list(parsed)}")
    return parsed


@dataclass(frozen=True, eq=False)
class Box:
    """An obstacle. Lists are accepted, and stored as read-only arrays."""

    center: Array  #: m, world frame
    size: Array  #: m, full lengths along its own axes
    quaternion: Array = field(default_factory=lambda: np.array([1.0, 0, 0, 0]))  #: all zeros means unset
    velocity: Array = field(default_factory=lambda: np.zeros(3))  #: m/s, world frame
    faces: tuple[str, ...] = ()  #: the faces to pass, in its own frame; empty lets the controller choose
    name: str = ""
    #: What truly fills the box, for a simulator. A cylinder's axis is its z. The controller avoids the box.
    shape: str = field(default="box", kw_only=True)

    def __post_init__(self) -> None:
        for key in ("center", "size", "velocity"):
            object.__setattr__(self, key, vector(key, getattr(self, key)))
        if self.size.min() <= 0:
            raise InputError(f"size must be positive, not {self.size.tolist()}")
        if not isinstance(self.shape, str) or self.shape not in SHAPES:
            raise InputError(f"shape must be {' or '.join(SHAPES)}, not {self.shape!r}")
        if len(set(self.size[: SHAPES[self.shape]].tolist())) > 1:
            axes = " and ".join("xyz"[: SHAPES[self.shape]])
            raise InputError(f"size of a {self.shape} must be the same in {axes}, not {self.size.tolist()}")
        quaternion = vector("quaternion", self.quaternion, 4)
        norm = float(np.linalg.norm(quaternion))
        unit = quaternion / norm if norm > 1e-9 else [1.0, 0.0, 0.0, 0.0]
        object.__setattr__(self, "quaternion", vector("quaternion", unit, 4))
        object.__setattr__(self, "faces", parse_faces(self.faces))
        faces = [*map(FACES.index, self.faces), NO_FACE, NO_FACE][:2]
        numbers = np.concatenate([self.center, self.size / 2, self.rotation.T.ravel(), self.velocity, faces])
        # Thousands of boxes then become one table in less than a tick.
        vars(self)["_packed"] = numbers.tobytes()

    @cached_property
    def rotation(self) -> Array:
        """From the box's frame to the world: its columns are the box's axes."""
        return rotation_body_to_world(self.quaternion)

    def after(self, seconds: float) -> Box:
        """The box where its velocity has taken it."""
        if not self.velocity.any():
            return self
        return self.moved_to(vector("center", self.center + seconds * self.velocity))

    def moved_to(self, center: Array) -> Box:
        """The same box elsewhere, and quickly: `center` must be three floats that nothing will change."""
        moved, own = object.__new__(type(self)), self.__dict__.copy()
        own["center"], own["_packed"] = center, center.tobytes() + own["_packed"][center.nbytes :]
        object.__setattr__(moved, "__dict__", own)
        return moved


@dataclass(frozen=True, eq=False)
class Bounds:
    """The floor, ceiling and fence: the whole vehicle stays between these two corners."""

    min: Array  #: m, world frame
    max: Array

    def __post_init__(self) -> None:
        for key in ("min", "max"):
            object.__setattr__(self, key, vector(key, getattr(self, key)))
        if (self.min >= self.max).any():
            raise InputError(f"min {self.min.tolist()} must be below max {self.max.tolist()} on every axis")

    def widened(self, metres: float) -> Bounds:
        """With each side so much farther out, unless that is beyond all range."""
        low, high = self.min - metres, self.max + metres
        return Bounds(low, high) if np.linalg.norm([low, high], axis=1).max() < LARGEST else self
