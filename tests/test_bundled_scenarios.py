import re

import pytest

import simlink
from simlink.report.measures import LOSSES
from simlink.scenario.keys import swept_keys
from tests.runs import HAS_RAY_TRACER, run

SCENARIOS = simlink.list_scenarios()


@pytest.mark.parametrize("name", SCENARIOS)
def test_it_runs_at_a_reduced_size(name):
    assert re.search(r"About .*(second|minute)", SCENARIOS[name])
    full = simlink.load_scenario(name)
    if full.table["channel"]["model"] == "raytraced" and not HAS_RAY_TRACER:
        pytest.skip("Sionna RT is not installed")
    changes = {f"sweep.{key}": full.table["sweep"][key][-1:] for key in swept_keys(full.table)}
    assert not any(description["notes"] for description in full.descriptions)
    changes |= {"time.slots": 8, "time.warmup_slots": 2} if "time" in full.table else {"link.blocks": 8}
    summary = run(full, overrides=changes | {"drops": 1})
    assert len(summary.rows) == len(full.table["design"])
    assert any(row["measured_throughput"] > 0 for row in summary.rows)
    for row in summary.rows:
        assert row["failed_drops"] == 0
        assert row["shannon_rate"] - sum(row[loss] for loss in LOSSES) == pytest.approx(
            row["measured_throughput"], abs=1e-9
        )


def test_the_surface_gains_in_measured_throughput():
    optimised, random, absent = run("ris_delay", overrides={"drops": 3, "power_dbm": 20, "link.blocks": 4}).rows
    assert optimised["measured_throughput"] > 1.2 * max(random["measured_throughput"], absent["measured_throughput"])
