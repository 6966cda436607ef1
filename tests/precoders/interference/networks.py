"""Interference channels for the tests: the paper's examples, and random ones that are often degenerate."""

import numpy as np

import precoders as pc
from tests.cases import rayleigh

WEAK = np.array(
    [
        [0.4310, 0.0022, 0.0105, 0.0042],
        [0.0200, 0.4102, 0.0180, 0.0035],
        [0.0210, 0.0200, 0.5162, 0.0112],
        [0.0210, 0.0021, 0.0063, 0.3634],
    ]
)
STRONG = WEAK * np.where(np.eye(4), 1, 10)
THREE = np.array([[0.4310, 0.0187, 0.0893], [0.1700, 0.4102, 0.1530], [0.1785, 0.1700, 0.5162]])
ANTENNAS = {"siso": (1, 1), "simo": (2, 1), "miso": (1, 2)}


def from_gains(gains, **arguments):
    return pc.InterferenceChannel(np.sqrt(gains)[:, :, None, None], **arguments)


PAPER = {
    "weak": (from_gains(WEAK, power=3, noise=0.1, rate_floor=0.5), 11.5349),
    "strong": (from_gains(STRONG, power=3, noise=0.1, rate_floor=0.5), 5.1476),
    "three": (from_gains(THREE, power=3, noise=0.1), 4.8079),
}


def faded(kind, users, seed, **arguments):
    return pc.InterferenceChannel(rayleigh(seed, users, users, *ANTENNAS[kind]), **arguments)


def awkward(kind, seed, *, floors=False, most_users=4):
    """Zero, identical or uneven channels, zero weights, -20 to 50 dB; the floors can be met."""
    rng = np.random.default_rng(seed)
    users = int(rng.integers(1, most_users + 1))
    h = rayleigh(seed, users, users, *ANTENNAS[kind])
    h *= np.where(np.eye(users), 1, rng.choice([1, 0.2]))[:, :, None, None]
    flaw = rng.integers(5)
    if flaw == 0:
        h[rng.random((users, users)) < 0.4] = 0
    elif flaw == 1:
        h[:] = h[0, 0]
    elif flaw == 2:
        h *= 10 ** rng.uniform(-2, 0, (users, users, 1, 1))
    power = 10.0 ** rng.choice([-2, 0, 1, 2, 5]) * rng.uniform(0.5, 1, users)
    problem = pc.InterferenceChannel(h, power=power, weights=rng.choice([0, 0.5, 1, 3], users))
    if not floors:
        return problem
    beams = np.sqrt(power * rng.random(users) / h.shape[-1])[:, None] * np.ones(h.shape[-1])
    floor = problem.user_rates(problem.plan(beams)) * rng.choice([0, 0.3, 0.9], users)
    return pc.InterferenceChannel(h, power=power, weights=problem.weights, rate_floor=floor)
