import re
import subprocess
import sys

import pytest

import precoders as pc
from simlink import ScenarioError, SimlinkError, load_scenario
from tests.runs import AWGN, MRT, RAYLEIGH, RSMA, SDMA, scenario

TEXT = """# Größe
seed = 3
[channel]
model = "rayleigh"
users = 2
tx_antennas = 2
[sweep]
snr_db = [0, 10]
channel.users = [2, 3]
[[design]]
name = "süd"
access = "rsma"
"""
FIXED = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}}

FAULTS = [
    (scenario(link={"symbls": 512}), 'link.symbls: unknown key (did you mean "symbols"?)'),
    (scenario(dorps=3), 'dorps: unknown key (did you mean "drops"?)'),
    (scenario(channel=RAYLEIGH | {"usrs": 2}), 'channel.usrs: unknown key (did you mean "users"?)'),
    (scenario(channel=RAYLEIGH | {"snr_db": 2}), "belongs at the top"),
    (scenario(link={"mcs": {"bits_per_symbol": 2, "info_bit": 9}}), 'did you mean "info_bits"'),
    (scenario(SDMA | {"acess": "rsma"}), 'did you mean "access"'),
    (scenario(SDMA | {"method": "wmse"}), 'did you mean "wmmse"'),
    (scenario(SDMA | {"problem": "miso"}), "miso_downlink"),
    (scenario(SDMA | {"method": "no_such_module:solve"}), "cannot be loaded"),
    (scenario(SDMA | {"tol": -1}), "tol: must be positive"),
    (scenario(SDMA | {"weights": [1, 2, 3]}), "weights"),
    (scenario(SDMA | {"power": -1}), "power = -1"),
    (scenario(SDMA | {"link": {"symbls": 1}}), 'did you mean "symbols"'),
    (scenario(SDMA, SDMA), 'two designs are named "sdma"'),
    (scenario(channel={"model": "raleigh"}), 'did you mean "rayleigh"'),
    (scenario(power=-1), "power: should be greater than 0"),
    (scenario(snr_db=float("nan")), "snr_db: should be a finite number"),
    (scenario(power=1, snr_db=3), "contradict"),
    (scenario(power_dbm=30), "bandwidth_hz"),
    ({"channel": RAYLEIGH, "design": [SDMA]}, "needs a power"),
    (scenario(channel={"model": "fixed", "real": [[1, float("nan")]]}), "NaN"),
    (scenario(link={"mcs": {"bits_per_symbol": 2, "info_bits": 2000}}), "link.mcs"),
    (scenario(link={"mcs": {"bits_per_symbol": 3, "info_bits": 200}}), "link.mcs.bits_per_symbol"),
    (scenario(link={"mcs": "adaptiv"}), "'adaptive'"),
    (scenario(link={"code": "none"}), "fixed modulation"),
    (scenario(link={"stream_mcs": {"comon": FIXED["mcs"]}}, design=[RSMA]), 'did you mean "common"'),
    (scenario(ofdm={"subcarriers": 60}), "multiple of 60"),
    (scenario(RSMA, csi={"receiver": "pilots", "pilots": 2}), "at least 3"),
    (scenario({"name": "radar", "problem": "isac"}, ofdm={}), "narrowband"),
    (scenario({"name": "groups", "problem": "multicast"}), "groups: missing"),
    (scenario({"name": "m", "problem": "mimo_downlink", "link_aware": True}), "link_aware"),
    (scenario(SDMA | {"ris": "random"}), "no surface"),
    (scenario(channel=RAYLEIGH | {"rx_antennas": 2}), "one receive antenna"),
    (scenario(sweep={"snr": [0]}), 'did you mean "snr_db"'),
    (scenario(sweep={"snr_db": []}), "list of values"),
    (scenario(sweep={"snr_db": [0, "high"]}), "snr_db"),
    (scenario(sweep={"seed": list(range(200)), "snr_db": list(range(200))}), "past the limit"),
    (scenario(drops=10**12), "drops"),
    (scenario(design={"name": "single"}), "double brackets"),
]


@pytest.mark.parametrize(("table", "message"), FAULTS, ids=[message[:30] for _, message in FAULTS])
def test_faults_are_named(table, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load_scenario(table)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_from_notepad_read_the_same(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    cases = load_scenario(path).cases
    assert [case.swept for case in cases] == [{"snr_db": snr, "channel.users": n} for snr in (0, 10) for n in (2, 3)]
    assert (cases[3].design.name, cases[3].shape, cases[3].arguments["power"]) == ("süd", (3, 1, 1, 2), 10)


def test_errors_name_the_file(tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT + "[link]\nsymbls = 1")
    with pytest.raises(ScenarioError, match=r"^mine\.toml: link\.symbls"):
        load_scenario(tmp_path / "mine.toml")
    (tmp_path / "mine.toml").write_text("seed = = 1")
    with pytest.raises(ScenarioError, match="line 1"):
        load_scenario(tmp_path / "mine.toml")
    with pytest.raises(SimlinkError, match='did you mean "demo"'):
        load_scenario("dmeo")


def test_overrides_reach_tables_designs_and_the_sweep():
    table = scenario(SDMA, RSMA, sweep={"snr_db": [0, 10]})
    changes = ["snr_db=30", "symbols=64", "link.code=polar", "design.rsma.weights=[1, 3]", "starts=0"]
    sdma, rsma = load_scenario(table, changes).cases
    assert (sdma.swept, sdma.link.symbols, sdma.link.code, sdma.options) == ({"snr_db": 30}, 64, "polar", {"starts": 0})
    assert ("weights" in sdma.arguments, rsma.arguments["weights"]) == (False, [1, 3])
    assert len(load_scenario(table, {"sweep.snr_db": [1, 2, 3]}).cases) == 6
    with pytest.raises(ScenarioError, match="key=value"):
        load_scenario(table, ["drops"])


def test_keys_can_step_together():
    sweep = {"snr_db": [0, 10], "users": [2, 3], "rate_floor": [0.1, 0.5], "together": ["snr_db", "rate_floor"]}
    points = [tuple(case.swept.values()) for case in load_scenario(scenario(sweep=sweep)).cases]
    assert points == [(0, 2, 0.1), (0, 3, 0.1), (10, 2, 0.5), (10, 3, 0.5)]
    with pytest.raises(ScenarioError, match="equally long"):
        load_scenario(scenario(sweep=sweep), ["snr_db=5"])


def test_physical_units():
    (case,) = load_scenario(scenario(MRT, power_dbm=30, bandwidth_hz=1e6, noise_figure_db=4)).cases
    assert case.arguments == {"power": pytest.approx(1), "noise": pytest.approx(1e-14, rel=1e-9, abs=0)}
    design = {"name": "links", "problem": "interference_channel", "rate_floor": 0.5}
    (case,) = load_scenario(scenario(design, channel=RAYLEIGH | {"transmitters": 2}, snr_db=10, noise=0.1)).cases
    assert case.arguments["power"] == pytest.approx(0.5)


def test_a_fixed_channel_needs_one_drop():
    assert load_scenario({"channel": AWGN, "snr_db": 0, "design": [MRT]}).cases[0].drops == 1


def test_a_decorated_method_can_be_named():
    @pc.method(pc.MisoDownlink, "first_antenna")
    def first_antenna(problem):
        return None

    assert load_scenario(scenario(SDMA | {"method": "first_antenna"})).cases[0].method is first_antenna


def test_validation_and_help_load_no_tensorflow():
    code = """
import sys, precoders, simlink, simlink.cli
for name in simlink.list_scenarios():
    simlink.load_scenario(name, ["link.kernels=sionna"])
simlink.cli.app(["--help"], standalone_mode=False)
assert not {"tensorflow", "torch", "sionna", "cvxpy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
