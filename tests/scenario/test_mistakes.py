"""What newcomers write: it works, or the error names the cause."""

import re
from functools import partial

import numpy as np
import pytest
import scipy.io

import simlink
from simlink import ScenarioError, load_scenario
from simlink.errors import SimlinkWarning, StorageError
from simlink.storage.importing import Link
from tests.runs import MRT, RAYLEIGH, RSMA, SDMA, run, scenario

LINKS = {"channel": RAYLEIGH | {"transmitters": 2}}
QPSK = {"modulation": "qpsk", "code_rate": 0.5}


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
        (scenario(SDMA | {"method": "mmse"}), [], 'did you mean "rzf"'),
        (scenario(SDMA | {"method": "ZF"}), [], 'did you mean "zf"'),
        (scenario(SDMA | {"method": "rsma"}), [], "the key access"),
        (scenario(snr_db=[0, 10]), [], "move the key to [sweep]"),
        (scenario(SDMA | {"access": ["sdma", "rsma"]}), [], "move the key to [sweep]"),
        (scenario(channel=RAYLEIGH | {"rx_antennas": 2}), [], 'problem = "mimo_downlink"'),
        (scenario(**LINKS), [], "transmitters = 1"),
        (scenario(channel={"model": "dataset", "path": "a.h5", "normalize": True}), [], "scaled with gain_db"),
        (scenario(SDMA | {"name": "a\x1b]0;b\x07", "method": "x"}), [], r'design "a\x1b]0;b\x07"'),
        ("x" * 300, [], "no such file"),
        (scenario(EbN0_dB=3), [], 'did you mean "ebno_db"'),
        (scenario(), ["sweep.eb_n0=[3]"], 'did you mean "ebno_db"'),
        (scenario(link={"modulaton": "qpsk"}), [], 'did you mean "modulation"'),
        (scenario(SDMA | {"precoders": "mine"}), [], 'needs method = "stored"'),
        (scenario(SDMA | {"method": lambda problem: None}), [], "a function that def makes"),
        (scenario(SDMA | {"method": partial(needs_alpha, alpha=1)}), [], "a function that def makes"),
        (scenario(link=QPSK, sweep={"code_rate": [0.3]}), ["mcs=adaptive"], "would undo it"),
        (scenario(link=QPSK, sweep={"mcs.code_rate": [0.3]}), ["code_rate=0.4"], "would undo it"),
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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("迫零", "gbk"), ("零", "big5"), ("Базовый", "cp1251"), ("レート", "shift_jis"), ("Größe", "cp1252")],
)
def test_a_code_page_is_never_guessed_in_silence(tmp_path, name, encoding):
    path = tmp_path / "mine.toml"
    path.write_text(f'snr_db = 0\n[channel]\nmodel = "awgn"\n[[design]]\nname = "{name}"', encoding=encoding)
    if encoding in ("cp1252", "big5"):
        with pytest.warns(SimlinkWarning, match="line 5.*save it as UTF-8"):
            assert (load_scenario(path).cases[0].design.name == name) == (encoding == "cp1252")
    else:
        with pytest.raises(StorageError, match=r"line 5.*save the file as UTF-8"):
            load_scenario(path)
    path.write_text(f'[channel]\nmodel = "awgn" # {name}', encoding=encoding)
    with pytest.warns(SimlinkWarning, match="line 2"):
        assert load_scenario(path).sources


def test_advice_on_a_dataset_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("a.mat", {"H": np.full((2, 2), 1e-5j)})
    with pytest.raises(StorageError, match=r"a MATLAB file.*simlink import"):
        load_scenario(scenario(channel={"model": "dataset", "path": "a.mat"}))
    simlink.import_file("a.mat", "a.h5", Link(axes="user,tx"))
    notes = " ".join(run(scenario(MRT, channel={"model": "dataset", "path": "a.h5"}, drops=1)).notes)
    assert "gain_db" in notes and "normalize" not in notes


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


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sweep.mcs": ["adaptive", "promised"]}, ["adaptive", "promised"]),
        ({"sweep.link.mcs.code_rate": [0.3, 0.7]}, [(2, 0.3, None), (2, 0.7, None)]),
        ({"link.mcs.info_bits": 40}, [(2, None, 40)]),
        ({"mcs": {"bits_per_symbol": 4}}, [(4, 0.5, None)]),
        ({"sweep.code_rate": [0.3], "sweep.mcs": [{"modulation": "16qam", "code_rate": 0.9}]}, [(4, 0.3, None)]),
    ],
)
def test_a_change_of_the_mcs_wins_over_its_shorthands(changes, expected):
    rules = [case.link.mcs for case in load_scenario(scenario(link=QPSK), changes).cases]
    found = [
        each if isinstance(each, str) else (each.bits_per_symbol, each.code_rate, each.info_bits) for each in rules
    ]
    assert found == expected


@pytest.mark.parametrize(
    ("design", "keys", "note"),
    [
        ({"scheduling": "round_robin"}, {"time": {"slots": 4}}, "the true energy per bit is higher"),
        ({"link": {"harq": {"transmissions": 2}}}, {}, "mean_transmissions"),
        ({}, {"time": {"slots": 4, "doppler_hz": 2000}, "ofdm": {"subcarriers": 8}}, "between subcarriers"),
        ({"name": "NOMA", "problem": "isac"}, {}, 'problem = "downlink" and access = "noma"'),
    ],
)
def test_notes_at_an_ebno(design, keys, note):
    table = {"ebno_db": 30, "channel": RAYLEIGH, "link": QPSK, "design": [{"name": "a"} | design]} | keys
    assert note in " ".join(load_scenario(table).descriptions[0]["notes"])


def test_the_advised_first_slot_counts_samples_of_the_series(tmp_path):
    np.save(tmp_path / "series.npy", np.ones((40, 1), complex))
    simlink.import_file(tmp_path / "series.npy", tmp_path / "series.h5", Link(axes="slot,tx"), slot_s=1e-3)
    channel = {"model": "dataset", "path": tmp_path / "series.h5"}
    table = scenario(MRT, channel=channel, drops=1, time={"slots": 4, "slot_s": 3e-3, "csi_delay": 2})
    for first_slot, advised in (5, True), (6, False):
        notes = load_scenario(table, {"channel.first_slot": first_slot}).descriptions[0]["notes"]
        assert any("first_slot = 6" in note for note in notes) == advised
