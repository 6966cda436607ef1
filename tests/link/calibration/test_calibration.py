import numpy as np
import pytest
from scipy.optimize import approx_fprime, brentq
from scipy.stats import norm

from simlink.link.calibration import check, kriging
from simlink.link.calibration.__main__ import main
from simlink.link.calibration.studies import STUDIES
from simlink.link.calibration.tables import FOLDER, Table
from simlink.link.calibration.waterfall import Trial, Waterfall
from simlink.phy import Mcs, modem


def test_the_search_finds_a_known_waterfall():
    class Uncoded(Trial):
        def __init__(self):
            super().__init__(modem(Mcs(2, 200, 100, "none"), "fast"), np.random.default_rng(0))
            self.mcs = Mcs(2, 100, 100)  # only for the first guess, which is far off

    waterfall = Waterfall(Uncoded())
    waterfall.probe(0.1, 200)
    exact = brentq(lambda snr_db: 1 - norm.cdf(10 ** (snr_db / 20)) ** 200 - 0.1, 0, 20)
    found = waterfall.threshold_db(0.1)
    assert abs(found.value - exact) < 3 * found.error < 0.2


def test_kriging_recovers_a_function_and_knows_its_error():
    rng = np.random.default_rng(0)
    features, errors = rng.uniform(0, 3, (250, 2)), np.full(150, 0.05)
    truth = np.sin(2 * features[:, 0]) + 0.05 * rng.standard_normal(250)
    data = features[:150], truth[:150] + errors * rng.standard_normal(150), errors
    parameters = kriging.fit(*data)
    mean, deviation = kriging.Kriging(*data, parameters).predict(features[150:])
    assert np.std(mean - truth[150:]) < 0.07
    assert 0.7 < np.std((mean - truth[150:]) / deviation) < 1.4
    slope = approx_fprime(parameters + 0.3, lambda at: kriging.Kriging(*data, at).surprise()[0], 1e-6)
    assert kriging.Kriging(*data, parameters + 0.3).surprise()[1] == pytest.approx(slope, abs=0.01)


@pytest.mark.parametrize("name", STUDIES)
def test_the_shipped_tables_are_complete_and_from_the_script(name):
    study, table = STUDIES[name], Table.read(FOLDER / f"{name}.json")
    last = study.format(study.formats - 1)
    assert table.rows[-1][:3] == [last.bits_per_symbol, last.info_bits, last.symbols]
    assert list(table.fits) == table.quantities


@pytest.mark.parametrize("name", ["ldpc-waterfall", "polar-waterfall", "polar-uneven"])
def test_the_script_resumes_and_agrees_with_the_shipped_tables(name, tmp_path):
    for folder, formats in (("resumed", "1"), ("resumed", "3"), ("whole", "3")):
        main(["--out", str(tmp_path / folder), "--study", name, "--formats", formats, "--seed", "5"])
    resumed, whole = (Table.read(tmp_path / folder / f"{name}.json") for folder in ("resumed", "whole"))
    assert resumed == whole
    new, shipped = np.array(whole.rows), np.array(Table.read(FOLDER / f"{name}.json").rows[:3])
    assert (np.abs(new[:, 3] - shipped[:, 3]) < 4 * np.hypot(new[:, 4], shipped[:, 4])).all()


@pytest.mark.parametrize("content", ['{"seed": 7}', "notes", '{"other": 1}'])
def test_the_script_leaves_a_foreign_file_alone(content, tmp_path, capsys):
    path = tmp_path / "ldpc-tail.json"
    path.write_text(content)
    with pytest.raises(SystemExit):
        main(["--out", str(tmp_path)])
    assert str(tmp_path) in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == [content]


@pytest.mark.parametrize("resources", check.RESOURCES)
def test_unseen_formats_meet_their_target(resources, capsys):
    check.main(
        ["--target", "0.1", "--errors", "20", "--cases", "6", "--symbols", "32", "600", "--resources", resources]
    )
    assert "0 of 6 cases are above the target" in capsys.readouterr().out
