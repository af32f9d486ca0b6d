"""Every campaign, by name."""

from __future__ import annotations

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.formats.section import suggestion
from rcoa_nmpc.studies.campaigns import (
    commands,
    everything,
    forest_speed,
    forests,
    handling,
    hazards,
    lost_rotors,
    map_pairs,
    routes,
    sensing,
    slits,
    swaps,
)
from rcoa_nmpc.studies.campaigns.campaign import Campaign

CAMPAIGNS = {
    campaign.name: campaign
    for family in (
        slits,
        handling,
        forests,
        forest_speed,
        hazards,
        lost_rotors,
        routes,
        swaps,
        sensing,
        map_pairs,
        commands,
        everything,
    )
    for campaign in family.CAMPAIGNS
}


def find_campaign(name: str) -> Campaign:
    """The campaign of that name. Raises `InputError`."""
    if name not in CAMPAIGNS:
        raise InputError(f"there is no campaign {name!r}; {suggestion(name, CAMPAIGNS)}")
    return CAMPAIGNS[name]
