"""Weighted sums of channels that version 1.0.0 drew. A seed must keep giving them."""

import json
from pathlib import Path

import numpy as np
import pytest

from simlink.channels import MODELS
from simlink.phy import backend

RELEASED = json.loads(Path(__file__).with_name("released_draws.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_seed_gives_the_released_channels(name):
    keys, drops, sums = RELEASED[name].values()
    if backend.uses_torch() and MODELS[keys["model"]](**keys).standards:
        pytest.skip("Sionna 2 has another generator")
    channels = MODELS[keys["model"]](**keys).draw(7, range(drops), 120e3 * np.arange(-3, 3))
    for link, values in channels.links().items():
        if name in ("umi", "uma", "rma"):  # Their path loss was corrected, but not an outdoor user's fading.
            values = values / np.sqrt(channels.gain)[:, None, :, :, None, None]
        total = np.sum(values.ravel() * np.exp(1j * np.arange(values.size)))
        assert total == pytest.approx(complex(*sums[link]), rel=1e-10, abs=0)
