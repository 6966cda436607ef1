import numpy as np
import pytest
from scipy.special import lambertw

import precoders as pc
from tests.cases import rayleigh


@pytest.mark.parametrize("init", ["search", "svd_mrt"])
def test_the_efficiency_of_one_user_in_closed_form(init):
    gain, static, inefficiency = 5, 3, 2
    problem = pc.MisoDownlink(
        [[1, 2j]], power=1000, objective="energy_efficiency", static_power=static, amplifier_inefficiency=inefficiency
    )
    power = (np.exp(1 + lambertw((gain * static / inefficiency - 1) / np.e).real) - 1) / gain
    solution = pc.solve(problem, init=init)
    assert solution.method == "sca"
    assert solution.value == pytest.approx(np.log2(1 + gain * power) / (inefficiency * power + static), rel=1e-5)


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@pytest.mark.parametrize("link", [{}, {"snr_gap": 1.5, "rate_cap": 4}], ids=["shannon", "link"])
def test_the_single_start_climbs_to_what_wmmse_finds(access, objective, link):
    arguments = {"power": 100, "noise": 1e-12, "weights": [1, 1.2], "rate_floor": 2, "static_power": 10}
    problem = pc.MisoDownlink(1e-6 * rayleigh(3, 2, 2), access=access, objective=objective, **arguments, **link)
    solution = pc.solve(problem, "sca", init="svd_mrt")
    values = [line.value for line in solution.history if not np.isnan(line.value)]
    assert values == sorted(values)
    assert solution.value == pytest.approx(pc.solve(problem, "wmmse").value, rel=1e-3)


def test_channel_errors_are_left_to_wmmse():
    problem = pc.MisoDownlink(np.eye(2), power=1, objective="energy_efficiency", error_variance=0.1)
    assert pc.solve(problem).method == "wmmse"
    with pytest.raises(pc.InvalidMethod, match="channel errors"):
        pc.solve(problem, "sca")
