"""The controller's settings file."""

from __future__ import annotations

from rcoa_nmpc.declare import declarations
from rcoa_nmpc.files import PathLike
from rcoa_nmpc.formats.section import Section, open_document
from rcoa_nmpc.world.settings import ControllerSettings


def load_controller_settings(path: PathLike) -> ControllerSettings:
    """The defaults, with the changes that a file gives. Raises `InputError`."""
    return read_controller_settings(open_document(path))


def read_controller_settings(section: Section) -> ControllerSettings:
    """The defaults, with the changes that a mapping gives."""
    section.expect(name for name, _ in declarations(ControllerSettings))
    return section.build(ControllerSettings, **section.declared(ControllerSettings))
