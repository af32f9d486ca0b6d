import pytest


@pytest.fixture
def rig():
    from rig import Rig

    with Rig() as rig:
        yield rig
