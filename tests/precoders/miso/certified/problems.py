"""Seeded SDMA problems on which the two searches of `global` are compared."""

import numpy as np

import precoders as pc
from tests.cases import rayleigh


def weighted_with_floors(seed, most_users=4):
    """Uneven users at -5 to 30 dB, often more than antennas. Some floors cannot be met; some cases are link-aware."""
    rng = np.random.default_rng([seed, 1])
    users, antennas = rng.integers(2, most_users + 1), rng.integers(1, 5)
    h = rayleigh(seed, users, antennas) * 10 ** rng.uniform(-0.5, 0, (users, 1))
    power = 10 ** rng.uniform(-0.5, 3)
    alone = np.log2(1 + power * np.linalg.norm(h, axis=1) ** 2)
    shares = rng.uniform(0, 1.3, users) * np.append(1, rng.random(users - 1) < 0.6)
    link_aware = {"snr_gap": 2, "rate_cap": rng.uniform(0.5, 1) * alone.max()} if rng.random() < 0.2 else {}
    return pc.MisoDownlink(
        h,
        power=power,
        objective=rng.choice(pc.MisoDownlink.objectives, p=[0.7, 0.1, 0.2]),
        weights=rng.uniform(0.2, 2, users) * np.append(rng.random(users - 1) < 0.9, 1),
        rate_floor=shares * alone * min(antennas / users, 1) / 2,
        static_power=power / 10,
        amplifier_inefficiency=0.5,
        **link_aware,
    )
