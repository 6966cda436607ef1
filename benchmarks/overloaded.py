"""Local optima with rate floors and more users than antennas: the default methods against the best known values."""

import numpy as np

import precoders as pc
from precoders.arguments import ComplexArray


def common_rate(rows: ComplexArray, power: float) -> float:
    """The highest rate that all users [users, tx] can have at once, by balancing the dual uplink."""
    powers = np.full(len(rows), power / len(rows))
    for _ in range(200):
        inverse = np.linalg.inv(np.eye(rows.shape[1]) + (rows.conj().T * powers) @ rows)
        captured = powers * np.einsum("kt,ts,ks->k", rows, inverse, rows.conj()).real
        sinrs = captured / (1 - captured)
        powers *= power / sinrs / (powers / sinrs).sum()
    return float(np.log2(1 + sinrs.min()))


def case(seed: int, receive: int = 1) -> pc.MimoDownlink:
    """1 to 4 antennas, 1 to 3 users more, 0 to 40 dB, and floors of 10 to 95% of the highest common rate."""
    rng = np.random.default_rng(seed)
    antennas = int(rng.choice([1, 2, 2, 3, 3, 4]))
    users = antennas + int(rng.integers(1, 4))
    h = rng.standard_normal((users, receive, 2 * antennas)).view(complex) / np.sqrt(2)
    h *= 10 ** rng.uniform(-0.5 * (seed % 3 == 0), 0, (users, 1, 1))
    power = float(rng.choice([1, 10, 100, 100, 1000, 1000, 10000]))
    floors = common_rate(h[:, 0], power) * rng.uniform(0.1, 0.95, users if seed % 2 else None)
    return pc.MimoDownlink(h, power=power, weights=rng.uniform(0.3, 1, users), rate_floor=floors)
