"""The reference cases, and random problems that combine every feature."""

import json

import numpy as np

import precoders as pc
from tests.cases import FOLDER, rayleigh

_EXPECTED = {"id", "best_known", "optimum_at_most", "dirty_paper"}


def _reference(case):
    arrays = {key[:-3]: np.array(case[key]) + 1j * np.array(case[key[:-2] + "im"]) for key in case if key[-3:] == "_re"}
    arguments = {key: case[key] for key in case.keys() - _EXPECTED if key[-3:] not in ("_re", "_im")}
    if "to_surface" in arrays:
        arguments["ris"] = pc.Ris(arrays["to_surface"], arrays["from_surface"], modulus="one")
    return pc.Downlink(arrays["h"], **arguments), {key: case[key] for key in case.keys() & _EXPECTED}


REFERENCE = {case["id"]: _reference(case) for case in json.loads((FOLDER / "downlink_cases.json").read_text())}


def mixed(seed, scale=1.0, **fixed):
    """A small problem in which each feature is present by chance. `scale` multiplies every power."""
    rng = np.random.default_rng(seed)

    def chance(probability=0.35):
        return rng.random() < probability

    subcarriers, rx, users, tx = 1 + chance(), 1 + chance(), 3, int(rng.integers(2, 5))
    h = rayleigh(seed, subcarriers, users, rx, tx)
    objective = fixed.get("objective") or str(rng.choice(pc.Downlink.objectives))
    arguments = {
        "access": str(rng.choice(["sdma", "rsma", "noma"])),
        "objective": objective,
        "power": 30 * scale,
        "noise": scale * rng.uniform(0.5, 2, users),
        "weights": rng.uniform(0.5, 2, users),
        "static_power": 5 * scale,
        "rate_floor": 0.2 * (chance() or objective == "power"),
        "subband_width": subcarriers if chance() else 1,
    }
    surfaces = [pc.Ris(rayleigh(seed + 1 + k, 3, tx), 0.3 * rayleigh(seed + 5 + k, users, rx, 3)) for k in range(2)]
    features = [
        {"antenna_power": scale * rng.uniform(8, 16, tx)},
        {"sites": np.arange(tx) % 2, "site_power": [20 * scale, 14 * scale]},
        {"groups": [0, 1, 1]},
        {"ris": surfaces[:subcarriers]},
        {"crb_limit": tx**2 / (5 * scale)},
        {"blocklength": 2000},
        {"snr_gap": 1.5, "rate_cap": 2.0},
    ]
    for feature in features:
        arguments |= feature if chance() else {}
    return pc.Downlink(h, **arguments | ({"error_variance": 0.02} if chance(0.15) else {}) | fixed)
