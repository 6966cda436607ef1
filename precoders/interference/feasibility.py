"""Can every link reach its target rate? The three tests of Liu, Zhang and Chua, section IV.

Each returns the least-power beams that reach the targets, or None when there are none.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from precoders.affine import concatenate
from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import unit
from precoders.conic import Program
from precoders.interference.problem import Links
from precoders.stopping import Deadline

_ROUNDING = 1e-9
_BALANCING_STEPS = 200
_LOUDEST = 1e6
"""Where a sub-problem's powers grow without limit, they are held at this multiple of the power limit."""


class Undecided(ArithmeticError):
    """The test ran out of precision or of time, and proves nothing."""


def feasibility_test(
    links: Links, deadline: Deadline | None = None, *, in_order: bool = False
) -> Callable[[FloatArray], ComplexArray | None]:
    """The test for this kind of channel, as a function of the target rates [users] in bit.

    in_order: Algorithm IV takes its sub-problems in the printed order.
    """
    deadline = deadline or Deadline()
    if links.tx > 1:
        test: Callable[[FloatArray], ComplexArray | None] = _ConeTest(links, deadline)
    elif links.rx > 1:
        test = partial(_by_balancing, links, deadline, in_order)
    else:
        test = partial(_by_spectral_radius, links)

    def reach(rates: FloatArray) -> ComplexArray | None:
        if (rates > links.ceilings * (1 + _ROUNDING)).any():
            return None
        return test(np.expm1(rates * np.log(2))) if rates.any() else np.zeros_like(links.matched)

    return reach


def least_powers(gains: FloatArray, targets: FloatArray) -> FloatArray | None:
    """Algorithm II: the least powers, none above one, that reach SINR targets on gains [receivers, transmitters]."""
    on = targets > 0
    gains = gains[on][:, on]
    if not gains.diagonal().all():
        return None
    alone = targets[on] / gains.diagonal()
    coupling = alone[:, None] * (gains - np.diag(gains.diagonal()))
    if np.abs(np.linalg.eigvals(coupling)).max() >= 1 - 1e-15:
        return None
    powers = np.zeros(len(targets))
    powers[on] = np.linalg.solve(np.eye(len(alone)) - coupling, alone)
    return np.clip(powers, 0.0, 1.0) if powers.max() <= 1 + _ROUNDING else None


def _scaled(directions: ComplexArray, gains: FloatArray, targets: FloatArray) -> ComplexArray | None:
    powers = least_powers(gains, targets)
    return None if powers is None else directions * np.sqrt(powers)[:, None]


def _by_spectral_radius(links: Links, targets: FloatArray) -> ComplexArray | None:
    return _scaled(links.matched, np.abs(links.h[:, :, 0, 0]) ** 2, targets)


def _by_balancing(links: Links, deadline: Deadline, in_order: bool, targets: FloatArray) -> ComplexArray | None:
    """Algorithm IV. The sub-problems are relaxations, so any that balances below one proves infeasibility."""
    waiting = targets > 0
    powers = waiting * 1.0
    for _ in deadline.within(range(waiting.sum())):
        # The paper takes them in order; the user that overshot most is nearly always the right one.
        limited = int(np.argmax(waiting if in_order else np.where(waiting, powers, -1.0)))
        waiting[limited] = False
        level, powers, gains = balance(links, targets, limited)
        if (beams := _scaled(links.matched, gains, targets)) is not None:
            return beams
        if level < 1:
            return None
    raise Undecided("SINR balancing did not settle")


def balance(links: Links, targets: FloatArray, limited: int) -> tuple[float, FloatArray, FloatArray]:
    """Algorithm III: the largest common multiple of the targets when only one transmitter has a power limit.

    Returns it with its powers, and the gains [receivers, transmitters] behind the unit-length MMSE combiners.
    """
    on = np.flatnonzero(targets)
    powers, radius = np.zeros(links.users), np.inf
    extended = np.empty((len(on) + 1, len(on) + 1))
    for _ in range(_BALANCING_STEPS):
        combiners = links.whitened(np.sqrt(powers)[:, None] * links.matched)
        combiners /= np.linalg.norm(combiners, axis=1, keepdims=True) + 1e-300
        gains = np.abs(links.h[..., 0] @ combiners.conj())[..., 0] ** 2
        alone = targets[on] / gains[on, on]
        extended[:-1, :-1] = alone[:, None] * (gains * links.others)[on][:, on]
        extended[:-1, -1] = alone
        extended[-1] = extended[np.searchsorted(on, limited)]
        eigenvalues, vectors = np.linalg.eig(extended)
        dominant = np.argmax(eigenvalues.real)
        vector = np.abs(vectors[:, dominant])
        powers[on] = vector[:-1] / max(vector[-1], vector.max() / _LOUDEST)
        previous, radius = radius, eigenvalues[dominant].real
        if previous - radius < 1e-10 * radius:
            break
    # Held powers give combiners that are not the best, so their level is no limit on the true one.
    return (1 / radius if vector[-1] * _LOUDEST >= vector.max() else np.inf), powers, gains


class _ConeTest:
    """The second-order cone program (48)-(49), posed as the largest noise amplitude at which the targets are met.

    That program always has a solution, so a verdict never rests on the solver's detection of infeasibility.
    """

    def __init__(self, links: Links, deadline: Deadline) -> None:
        self.links = links
        self.program = Program()
        self.program.deadline = deadline
        self.beams = self.program.complex_variable(links.users, links.tx, magnitude=1)
        self.program.norm_at_most(self.beams, 1)
        self.loudest = 2.0
        self.noise = self.program.variable(magnitude=self.loudest)
        self.program.nonnegative(concatenate([self.noise, self.loudest - self.noise]))
        arrivals = (self.beams[None] * links.h[:, :, 0]).sum(axis=2)
        self.signal = (arrivals * (1 - links.others)).sum(axis=1).real
        self.unwanted = concatenate([arrivals * links.others, self.noise * np.ones((links.users, 1))], axis=1)
        self.handle: int | None = None

    def __call__(self, targets: FloatArray) -> ComplexArray | None:
        on = np.flatnonzero(targets)
        self.handle = self.program.norm_at_most(
            self.unwanted[on], self.signal[on] / np.sqrt(targets[on]), replace=self.handle
        )
        result = self.program.maximise(self.noise)
        if result.bound is not None and result.bound < 1:
            return None
        if result.point is not None:
            directions = unit(result[self.beams])
            beams = _scaled(directions, np.abs(self.links.arrivals(directions)[..., 0]) ** 2, targets)
            if beams is not None:
                return beams
        raise Undecided("the cone program was not solved accurately enough")
