"""The vehicle file."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from rcoa_nmpc.files import PathLike
from rcoa_nmpc.formats.section import Section, open_document
from rcoa_nmpc.formats.shipped import locate
from rcoa_nmpc.model.vehicle import MAX_HULL_VERTICES, UPRIGHT, Rotor, Vehicle

KEYS = ("preset", *(field.name for field in dataclasses.fields(Vehicle)))
#: No default could stand in for these, unless a `preset` gives them.
REQUIRED_KEYS = ("rotors", "mass", "inertia", "thrust_max", "rotor_radius", "body_size")
ROTOR_KEYS = ("name", "position", "spin", "axis")
MAX_PRESET_CHAIN = 8


def load_vehicle(preset_or_path: PathLike) -> Vehicle:
    """A preset by name, or the vehicle in a file. Raises `InputError`."""
    return _load(locate("vehicle", preset_or_path), 0)


def read_vehicle(section: Section, name: str = "custom", chain: int = 0) -> Vehicle:
    """The vehicle that a mapping gives in full, or as changes to its `preset`."""
    section.expect(KEYS, required=() if "preset" in section else REQUIRED_KEYS)
    values: dict[str, Any] = section.declared(Vehicle)
    if "name" in section:
        values["name"] = section.text("name")
    if "rotors" in section:
        values["rotors"] = tuple(_read_rotor(*item) for item in enumerate(section.sections("rotors", 64)))
    if "hull" in section:
        values["hull"] = section.points("hull", MAX_HULL_VERTICES)
    if "preset" not in section:
        vehicle = section.build(Vehicle, **{"name": name, **values})
    elif chain >= MAX_PRESET_CHAIN:
        raise section.error("preset", f"leads through more than {MAX_PRESET_CHAIN} files, or in a circle")
    else:
        preset = read_named_vehicle(section, "preset", chain + 1)
        if len(values.get("rotors", preset.rotors)) != len(preset.rotors):
            values["motor_order"] = Vehicle.motor_order  # the preset's is for other rotors
        vehicle = section.build(dataclasses.replace, preset, **values)
    if "motor_order" not in section:
        return vehicle
    order = section.vector("motor_order", len(vehicle.rotors))
    return section.build(dataclasses.replace, vehicle, motor_order=order)


def read_named_vehicle(section: Section, key: str, chain: int = 0) -> Vehicle:
    """The vehicle that `key` names: a preset, or a file relative to the one being read."""
    return _load(section.build(locate, "vehicle", section.text(key), section.file.parent), chain)


def _load(path: Path, chain: int) -> Vehicle:
    return read_vehicle(open_document(path), path.stem, chain)


def _read_rotor(index: int, section: Section) -> Rotor:
    section.expect(ROTOR_KEYS, required=("position", "spin"))
    name = section.text("name", f"rotor_{index}")
    axis = section.vector("axis") if "axis" in section else UPRIGHT
    return section.build(Rotor, name, section.vector("position"), section.text("spin").lower(), axis)
