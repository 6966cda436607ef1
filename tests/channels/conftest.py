import pytest

from simlink.channels.multipath import MultipathModel
from simlink.phy import backend


@pytest.fixture
def upright_users(monkeypatch):
    """A tilted user also loses to polarisation, which is no part of the path loss."""
    backend.load()
    import sionna.phy.channel

    drop = sionna.phy.channel.gen_single_sector_topology

    def upright(**arguments):
        users, sites, orientations, *rest = drop(**arguments)
        return users, sites, 0 * orientations, *rest

    monkeypatch.setattr(sionna.phy.channel, "gen_single_sector_topology", upright)
    MultipathModel._without_rays.cache_clear()
    yield
    MultipathModel._without_rays.cache_clear()
