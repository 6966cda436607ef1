"""What newcomers write: it works, or the error names the cause."""

import re

import numpy as np
import pytest

import simlink
from simlink import ScenarioError, load_scenario
from tests.runs import RAYLEIGH, RSMA, SDMA, scenario

LINKS = {"channel": RAYLEIGH | {"transmitters": 2}}


def needs_alpha(problem, alpha: float):
    return alpha * problem.h.conj().T


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        (scenario(drops=True), [], "drops: this is not a switch"),
        (scenario(sweep={"snr_db": [0, False]}), [], "snr_db: this is not a switch"),
        (scenario(channel=RAYLEIGH | {"gains_db": [True, 0]}), [], "gains_db: this is not a switch"),
        (scenario(SDMA | {"weights": [True, 2]}), [], "weights: expected numbers"),
        (scenario(SDMA | {"samples": "many"}), [], "samples"),
        (scenario(SDMA | {"method": needs_alpha}), [], "'alpha'"),
        (scenario(SDMA | {"method": needs_alpha}), ["design.alpha=high"], "alpha: expected a number"),
        (scenario({"name": "a", "problem": "interference_channel", "init": "zf"}, **LINKS), [], "expected a Plan"),
        (scenario(SDMA | {"name": " "}), [], "visible"),
        (scenario(**{"snr[dB]": 3}), [], "snr[dB]: unknown key"),
        (scenario(power=1e308), [], "power"),
        (scenario(seed=10**400), [], "64 bits"),
        (scenario(), ["csi.error_exponent=1e9"], "error_exponent"),
        (scenario(), ["noise=" + "[" * 40 + "]" * 40], "nested"),
        (scenario(), ["sweep=5"], "table of lists"),
        (scenario(sweep={"design": [[SDMA]]}), [], "cannot be swept"),
        (scenario(sweep={"weights": [1, 2]}), ["design.sdma.weights=3"], "would undo it"),
        ("drops = 3\n" * 100, [], "a scenario is a file's path"),
        ("x" * 300, [], "no such file"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_mistakes_are_named(table, changes, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load_scenario(table, changes)


@pytest.mark.parametrize(
    ("line", "message"),
    [("model = rayleigh", '"quotes"'), ("normalize = True", "lower case"), ("snr_db = \u22123", "minus sign")],
)
def test_toml_faults_quote_their_line(tmp_path, line, message):
    (tmp_path / "mine.toml").write_text(f"# a \\ in a comment\n{line}\n", encoding="utf-8")
    with pytest.raises(ScenarioError, match=f"{line}.*{message}"):
        load_scenario(tmp_path / "mine.toml")


def test_pasted_spaces_are_spaces(tmp_path):
    (tmp_path / "mine.toml").write_text('drops =\u00a07\n[channel]\nmodel = "awgn"', encoding="utf-8")
    assert load_scenario(tmp_path / "mine.toml").sources[0].drops == 7


def test_values_as_a_shell_leaves_them():
    cases = load_scenario(scenario(), ["sweep.access=[sdma, rsma]", "sweep.snr_db=-.5", "accelerate=False"]).cases
    assert [case.swept for case in cases] == [{"access": access, "snr_db": -0.5} for access in ("sdma", "rsma")]
    assert cases[0].options == {"accelerate": False}


def test_python_values_and_a_users_option_can_be_swept():
    sweep = {"snr_db": range(0, 20, 10), "alpha": np.array([0.5, 1])}
    cases = load_scenario(scenario(SDMA | {"method": needs_alpha, "alpha": 0}, sweep=sweep)).cases
    assert [case.options["alpha"] for case in cases] == [0.5, 1, 0.5, 1]
    assert cases[0].method is needs_alpha


def test_odd_design_names_are_told_apart():
    designs = [SDMA | {"name": name} for name in ("v1", "v1.5", "link", "0")]
    changes = ["design.v1.5.starts=5", "design.0.starts=7", "design.link.starts=2", "design.link.blocks=3"]
    cases = load_scenario(scenario(*designs), changes).cases
    assert [case.options.get("starts") for case in cases] == [None, 5, 2, 7]
    assert {case.link.blocks for case in cases} == {3}


def test_a_narrower_swept_key_wins():
    cases = load_scenario(scenario(SDMA, RSMA, sweep={"design.rsma.starts": [1], "starts": [2]})).cases
    assert [case.options["starts"] for case in cases] == [2, 1]


def test_swept_datasets_lie_beside_the_scenario(tmp_path):
    for drops in 2, 3:
        simlink.record(scenario(drops=drops), tmp_path / f"{drops}.h5", quiet=True)
    (tmp_path / "mine.toml").write_text('[channel]\nmodel = "dataset"\n[sweep]\npath = ["2.h5", "3.h5"]')
    loaded = load_scenario(load_scenario(tmp_path / "mine.toml"), ["seed=2"])
    assert [source.drops for source in loaded.sources] == [2, 3]


def test_each_scenario_gets_the_module_beside_it(tmp_path):
    text = 'snr_db = 0\n[channel]\nmodel = "awgn"\n[[design]]\nname = "mine"\nmethod = "same_name:solve"'
    for name in "first", "second":
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.toml").write_text(text)
        (tmp_path / name / "same_name.py").write_text(f"def solve(problem): return {name!r}")
        assert load_scenario(tmp_path / name / "mine.toml").cases[0].method(None) == name
    (tmp_path / name / "random.py").write_text("def solve(problem): pass")
    with pytest.raises(ScenarioError, match="hidden by"):
        load_scenario(tmp_path / name / "mine.toml", ["method=random:solve"])
