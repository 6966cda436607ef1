"""Expected values that were computed without any project code."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "reference"
EXPECTED = {"optimum_at_least", "optimum_at_most", "multistart", "power_at_least", "best_known"}


def solver_cases(family):
    """Dicts of `id`, `h`, the problem's keyword `arguments` and the expected values."""
    return [
        {
            "id": case["id"],
            "h": np.array(case["h_re"]) + 1j * np.array(case["h_im"]),
            "arguments": {key: case[key] for key in case.keys() - EXPECTED - {"id", "family", "h_re", "h_im"}},
            **{key: case[key] for key in case.keys() & EXPECTED},
        }
        for case in json.loads((FOLDER / "solver_cases.json").read_text())
        if case["family"] == family
    ]


def rayleigh(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
