import numpy as np
import pytest
from sionna.phy import mimo, ofdm
from sionna.phy.channel import ApplyOFDMChannel
from sionna.phy.mapping import Demapper, Mapper

import precoders as pc
from benchmarks.sionna_tutorial import Downlink
from simlink.errors import ScenarioError
from simlink.phy.blocks import OptimizedPrecoder
from simlink.randomness import complex_normal
from tests.phy.frameworks import gradient, graph, needs_tensorflow, ops

TIMES, SIZE = 3, 8


def downlink(association, streams, rx, tx, batch=2, static=False):
    """A grid with five used subcarriers, its stream management, data on it, and a Rayleigh channel."""
    receivers, transmitters = np.shape(association)
    grid = ofdm.ResourceGrid(TIMES, SIZE, 15e3, transmitters, streams, num_guard_carriers=(1, 1), dc_null=True)
    rng = np.random.default_rng(0)
    x = ofdm.ResourceGridMapper(grid)(complex_normal(rng, (batch, transmitters, streams, 5 * TIMES)))
    h = complex_normal(rng, (batch, receivers, rx, transmitters, tx, 1 if static else TIMES, SIZE))
    h = np.broadcast_to(h, (*h.shape[:5], TIMES, SIZE)).astype(np.complex64)
    return grid, mimo.StreamManagement(np.array(association), streams), x, h


def shannon_rates(h_eff, noise):
    """[batch, user, time, subcarrier], for one transmitter that gives each user the same number of streams."""
    rates = []
    for user, seen in enumerate(np.transpose(h_eff[:, :, :, 0], (1, 0, 4, 5, 2, 3)).astype(complex)):
        others = np.delete(seen, np.split(np.arange(seen.shape[-1]), h_eff.shape[1])[user], axis=-1)
        total, rest = (np.eye(a.shape[-2]) + a @ a.conj().swapaxes(-1, -2) / noise for a in (seen, others))
        rates.append(np.log2(np.linalg.det(total).real / np.linalg.det(rest).real))
    return np.stack(rates, axis=1)


@pytest.mark.parametrize(
    ("association", "streams", "rx"),
    [([[1]] * 3, 3, 1), ([[1]] * 2, 4, 2), ([[0, 1], [1, 0], [1, 0], [0, 1]], 2, 1)],
    ids=["single antennas", "two antennas", "two cells"],
)
@pytest.mark.parametrize(("method", "alpha"), [("zf", 0.0), ("rzf", 0.25)])
def test_linear_methods_are_sionnas(association, streams, rx, method, alpha):
    grid, management, x, h = downlink(association, streams, rx, 4)
    theirs = ofdm.RZFPrecoder(grid, management, True)
    ours = OptimizedPrecoder(grid, management, True, noise=0.25, method=method)
    for found, expected in zip(ours(x, h, alpha), theirs(x, h, alpha), strict=True):
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found, expected, atol=5e-4)


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (2, 2), (3, 8), (6, 6)])
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_zero_forcing_solver_is_sionnas_at_equal_power(users, antennas, scale):
    h = complex_normal(np.random.default_rng(users), (users, antennas)).astype(complex) * scale
    plan = pc.solve(pc.MisoDownlink(h, power=users, noise=0.1 * scale**2), "zf").plan
    expected = mimo.rzf_precoding_matrix(ops.tensor(h), precision="double")
    np.testing.assert_allclose(np.hstack([stream.precoder for stream in plan.streams]), expected, atol=1e-10)


@pytest.mark.parametrize(("streams", "rx"), [(2, 1), (4, 2), (2, 2)])
def test_delivers_the_solvers_value_at_sionnas_power(streams, rx):
    grid, management, x, h = downlink([[1], [1]], streams, rx, 4, batch=1, static=True)
    block = OptimizedPrecoder(grid, management, True, noise=0.1, weights=[1, 2])
    rates = shannon_rates(block(x, h)[1].numpy(), 0.1)[0, :, 0, 0]
    first = h[0, :, :, 0, :, 0, 1]
    keys = {"power": streams, "noise": 0.1, "weights": [1, 2]}
    problem = pc.MisoDownlink(first[:, 0], **keys) if rx == 1 else pc.MimoDownlink(first, layers=streams // 2, **keys)
    assert rates @ [1, 2] == pytest.approx(pc.solve(problem).value, abs=2e-3)
    each_alone = np.broadcast_to(np.eye(streams, dtype=np.complex64)[:, None, :, None, None], (streams, *x.shape[1:]))
    power = np.sum(np.abs(block(each_alone.copy(), h)[0].numpy()) ** 2, axis=(0, 1, 2))
    np.testing.assert_allclose(power[:, grid.effective_subcarrier_ind], streams, rtol=1e-5)
    assert not power[:, [0, 4, 7]].any()


def test_swapping_one_line_improves_an_ordinary_sionna_downlink():
    users, no = 4, 0.02
    grid = ofdm.ResourceGrid(14, 12, 30e3, 1, users, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11])
    management = mimo.StreamManagement(np.ones((users, 1), int), users)
    mapper, demapper = Mapper("qam", 2), Demapper("app", "qam", 2, hard_out=True)
    grid_mapper, channel = ofdm.ResourceGridMapper(grid), ApplyOFDMChannel()
    estimator, equalizer = ofdm.LSChannelEstimator(grid, "lin"), ofdm.LMMSEEqualizer(grid, management)
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (60, 1, users, 2 * 144)).astype(np.float32)
    h = np.tile(complex_normal(rng, (60, users, 1, 1, 4, 1, 1)), (14, 12)).astype(np.complex64)
    noise = (complex_normal(rng, (60, users, 1, 14, 12)) * np.sqrt(no)).astype(np.complex64)

    def bit_error_rate(precoder):
        @graph
        def link(bits, h, noise):
            y = channel(precoder(grid_mapper(mapper(bits)), h), h) + noise
            x_hat, no_eff = equalizer(y, *estimator(y, no), no)
            return demapper(ops.with_shape(x_hat, [None, 1, users, 144]), no_eff)

        return np.mean(link(bits, h, noise).numpy() != bits)

    before = bit_error_rate(ofdm.RZFPrecoder(grid, management))
    after = bit_error_rate(OptimizedPrecoder(grid, management, noise=no, objective="min_rate"))
    assert after < before / 2


@pytest.mark.parametrize(
    ("rx", "equalizer"), [(1, ofdm.LMMSEEqualizer), (2, ofdm.LMMSEEqualizer), (2, ofdm.ZFEqualizer)]
)
@pytest.mark.parametrize(("scale", "snr"), [(1, 0.01), (1e-4, 1e5)])
def test_streams_that_are_switched_off_give_no_nan(rx, equalizer, scale, snr):
    grid, management, x, h = downlink([[1]] * 3, 3 * rx, rx, 2, batch=1, static=True)
    h, no = h * np.float32(scale), scale**2 / snr
    sent, h_eff = OptimizedPrecoder(grid, management, True, starts=0)(x, h, no=no)
    x_hat, no_eff = map(ops.to_numpy, equalizer(grid, management)(ApplyOFDMChannel()(sent, h), h_eff, 0.0, no))
    assert np.isfinite(x_hat).all() and np.isfinite(no_eff).all()
    assert np.min(no_eff) > 0 and np.max(no_eff) > 1e4


def test_each_group_shares_the_design_for_its_middle_and_equal_channels_are_solved_once():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2)
    solved = []

    def counted(problem):
        solved.append(problem)
        return pc.solve(problem, "zf")

    block = OptimizedPrecoder(grid, management, noise=1, method=counted, subband_size=3, update_interval=2)
    held = h[..., [1, 1, 2], :][..., [2, 2, 2, 2, 6, 6, 6, 6]]
    np.testing.assert_allclose(block(x, h), ofdm.RZFPrecoder(grid, management)(x, held), atol=5e-4)
    assert len(solved) == block.designs == 2 * 2 * 2
    OptimizedPrecoder(grid, management, noise=1, method=counted)(x, held)
    assert len(solved) == 16


def test_noise_comes_from_the_constructor_the_call_or_alpha():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2, static=True)
    no = np.array([0.1, 3.0])
    expected = ofdm.RZFPrecoder(grid, management)(x, h, no[:, None, None, None])

    def block(**keys):
        return OptimizedPrecoder(grid, management, precision="double", method="rzf", **keys)

    np.testing.assert_allclose(block(noise=7)(x, h, no=no), expected, atol=1e-4)
    np.testing.assert_allclose(block(noise="alpha")(x, h, no[:, None, None, None]), expected, atol=1e-4)
    with pytest.raises(ScenarioError, match="depends on the noise power"):
        block()(x, h, 0.1)
    with pytest.raises(ScenarioError, match="must be positive"):
        block(noise="alpha")(x, h)


def test_infeasible_designs_are_counted_and_send_next_to_nothing():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2, static=True)
    block = OptimizedPrecoder(grid, management, noise=1, rate_floor=30)
    assert 0 < np.max(np.abs(block(x, h).numpy())) < 0.01
    assert block.failed_designs == block.designs == 2 * TIMES * 5


def test_gradients_reach_the_symbols():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2, static=True)
    gradients = []
    for block in (ofdm.RZFPrecoder(grid, management), OptimizedPrecoder(grid, management, noise=1, method="zf")):
        gradients.append(gradient(lambda x, block=block: ops.total(ops.real(block(x, h)) ** 2), x))
    np.testing.assert_allclose(*gradients, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objectve": "min_rate"}, 'did you mean "objective"'),
        ({"subband": 2}, 'did you mean "subband_size"'),
        ({"method": "wmse"}, 'did you mean "wmmse"'),
        ({"objective": "minrate"}, 'did you mean "min_rate"'),
        ({"objective": "min_layer"}, 'did you mean "min_layer_rate"'),
        ({"antenna_power": [1, 1, 1]}, "antenna_power"),
        ({"objective": "min_layer_rate", "method": "zf"}, "fixed beams"),
        ({"access": "rsma"}, "SicReceiver"),
        ({"method": "zf", "tol": 0.1}, 'no option "tol"'),
        ({"update_interval": 0}, "update_interval"),
    ],
)
def test_bad_keywords_are_errors(keys, message):
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2)
    with pytest.raises((ScenarioError, pc.PrecoderError), match=message):
        OptimizedPrecoder(grid, management, noise=1, **keys)(x, h)


def test_wrong_shapes_are_refused():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2)
    block = OptimizedPrecoder(grid, management, noise=1)
    with pytest.raises(ScenarioError, match="h: expected shape"):
        block(x, h[..., :5])


@needs_tensorflow
def test_xla_is_refused():
    grid, management, x, h = downlink([[1], [1]], 2, 1, 2)
    block = OptimizedPrecoder(grid, management, noise=1)
    with pytest.raises(ScenarioError, match="jit_compile=False"):
        ops.compiled(lambda: block(x, h), xla=True)()


def test_the_advised_design_beats_rzf_in_sionnas_tutorial():
    bler = Downlink().bler(-4, frames=48, batch=48)
    assert bler["rzf"] > 0.05 and bler["optimised"] < bler["rzf"] / 2


def precoders_of(block, x, h):
    """[tx, streams] on the first used subcarrier of the first example."""
    streams = x.shape[2]
    each_alone = np.eye(streams, dtype=np.complex64)[:, None, :, None, None] * np.ones(x.shape[1:], np.float32)
    return block(each_alone, h[:1].repeat(streams, axis=0)).numpy()[:, 0, :, 0, 1].T.astype(complex)


@pytest.mark.parametrize(
    ("users", "rx", "layers", "limits"),
    [(1, 3, 3, {}), (1, 3, 2, {}), (1, 2, 2, {"antenna_power": 0.4}), (2, 2, 2, {}), (3, 1, 1, {"power": 1})],
)
def test_min_layer_rate_gives_all_layers_the_best_common_sinr(users, rx, layers, limits):
    grid, management, x, h = downlink([[1]] * users, users * layers, rx, 5, batch=1, static=True)
    block = OptimizedPrecoder(grid, management, noise=0.2, objective="min_layer_rate", **limits)
    keys = {"power": users * layers, "noise": 0.2, "layers": 1, "objective": "min_rate"} | limits
    problem = pc.Downlink(h[0, :, :, 0, :, 0, 1].repeat(layers, axis=0), **keys)
    plan = problem.plan(precoders_of(block, x, h) * (1 - 1e-6))
    assert problem.violation(plan) is None
    np.testing.assert_allclose(problem.user_rates(plan), pc.solve(problem).value, rtol=2e-3)


@pytest.mark.parametrize(
    ("users", "rx", "keys"),
    [
        (3, 1, {"antenna_power": [0.2, 0.5, 1, 2]}),
        (2, 2, {"sites": [0, 0, 1, 1], "site_power": [3, 0.5], "rate_floor": [0, 2]}),
        (2, 2, {"objective": "proportional_fair"}),
        (5, 1, {"antenna_power": 1, "error_variance": 0.01}),
    ],
)
def test_the_arguments_of_downlink_are_taken(users, rx, keys):
    grid, management, x, h = downlink([[1]] * users, users * rx, rx, 4, batch=1, static=True)
    block = OptimizedPrecoder(grid, management, noise=0.1, subband_size=1, **keys)
    problem = pc.Downlink(h[0, :, :, 0, :, 0, 1], power=users * rx, noise=0.1, **keys)
    plan = problem.plan(precoders_of(block, x, h) * (1 - 1e-6))
    assert problem.violation(plan) is None
    assert problem.value(plan) > 0.99 * pc.solve(problem).value


@pytest.mark.parametrize("keys", [{}, {"objective": "min_layer_rate"}, {"antenna_power": 0.5}])
@pytest.mark.parametrize(("users", "rx"), [(1, 2), (2, 1), (2, 2)])
def test_a_batch_is_solved_without_a_call_per_channel_and_a_dead_channel_does_no_harm(users, rx, keys, monkeypatch):
    grid, management, x, h = downlink([[1]] * users, users * rx, rx, 4)
    h[0, ..., 1] = 0
    monkeypatch.setattr(pc.registry, "_solved", None)
    assert np.isfinite(OptimizedPrecoder(grid, management, noise=0.1, **keys)(x, h).numpy()).all()
