"""Starting points. Local optima differ mainly in which layers are served, so the starts differ in that.

A mask [subbands, groups, layers] marks the served layers. Its start is regularised zero forcing on their eigenmodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import powers, unit
from precoders.compiled import kernel
from precoders.downlink import landscape as land
from precoders.downlink.landscape import IntArray
from precoders.downlink.model import Model
from precoders.lanes import add, dot, product
from precoders.rates import hermitian

Masks = NDArray[np.bool_]

FAINT = 0.03
"""The relative amplitude of a layer that a start leaves out. From exactly zero it could never grow."""
_ALL_SUBSETS = 4
"""Up to this many layers in all, every subset of them gives a start."""
_LOADS = 5


@dataclass
class Starts:
    model: Model
    rng: np.random.Generator

    @cached_property
    def wanted(self) -> Masks:
        """[groups]: whose own stream can earn anything."""
        goal = self.model.landscape.goal
        return (goal.floors > 0) | ((goal.weights > 0) & (goal.objective != land.POWER))

    @cached_property
    def needed(self) -> Masks:
        """[groups]: who must be served by its own stream in every subband."""
        goal, problem = self.model.landscape.goal, self.model.problem
        everyone = goal.objective in (land.LEAST, land.GEOMETRIC_MEAN)
        return ((goal.floors > 0) | (self.wanted & everyone)) & (problem.access != "rsma") & (problem.subbands == 1)

    def surfaces(self, count: int) -> ComplexArray:
        """[count, elements]: random phases."""
        if not self.model.elements:
            return np.ones((count, 0), complex)
        return np.exp(2j * np.pi * self.rng.random((count, self.model.elements)))

    def modes(self, coefficients: ComplexArray) -> ComplexArray:
        """[count or 1, subbands, users, layers, n]: each user's strongest directions on the subband's centre.

        They are scaled by their gains over the noise and the leakage from errors and from the other subcarriers.
        """
        return self._modes(coefficients) if self.model.elements else self._fixed_modes

    @cached_property
    def _fixed_modes(self) -> ComplexArray:
        return self._modes(np.ones((1, 0), complex))

    def _modes(self, coefficients: ComplexArray) -> ComplexArray:
        direct, inward, outward = self.model.landscape.links
        subbands, width, rows, _ = outward.shape
        samples = direct.reshape(subbands, -1, width, rows, direct.shape[-1])
        centre = samples[:, :, width // 2].sum(axis=1) / samples.shape[1]
        leakage = np.mean(np.abs(samples - centre[:, None, None]) ** 2) if samples.size > centre.size else 0.0
        channel = centre[None]
        if self.model.elements:
            channel = centre + (outward[:, width // 2] * coefficients[:, None, None]) @ inward[:, width // 2]
        channel = channel.reshape(len(channel), subbands, self.model.problem.users, -1, channel.shape[-1])
        if channel.shape[-2] > 1:
            directions = np.linalg.eigh(channel @ hermitian(channel))[1][..., ::-1]
            channel = hermitian(directions[..., : self.model.problem.layers]) @ channel
        return channel / np.sqrt(1 + leakage)

    def masks(self, modes: ComplexArray, random: int) -> Masks:
        """[count, subbands, groups, layers]: the designed ones, then some random ones. modes: of one surface."""
        subbands, _, layers, size = modes.shape
        everything = np.repeat(self.wanted[:, None], layers, axis=1)
        slots, first = int(everything.sum()), np.arange(layers) == 0
        most = max(min(size, slots), 1)
        loads = np.array(sorted({round(1 + (most - 1) * each / (_LOADS - 1)) for each in range(_LOADS)}))
        drawn = self.rng.integers(1, most + 1, (3, random)).max(axis=0)
        ranks = self._ranks(modes, random, most)
        if slots <= _ALL_SUBSETS:
            fixed = np.zeros((max(2**slots - 1, 1), *everything.shape), bool)
            fixed[:, everything] = np.arange(len(fixed))[:, None] >> np.arange(slots)[::-1] & 1 == 0
            fixed = fixed[(fixed[..., :-1] >= fixed[..., 1:]).all(axis=(1, 2))]
        else:
            leaders = np.argsort(ranks[0, :, :, 0].mean(axis=0), kind="stable")[:3]
            alone = (np.arange(len(everything)) == leaders[:, None])[..., None]
            fixed = np.array([everything, everything & first, *(everything & alone)])
        required = self.needed[:, None] & first
        designed = np.concatenate([np.repeat(fixed[:, None], subbands, axis=1), ranks[0] < loads[:, None, None, None]])
        distinct = {mask.tobytes(): mask for mask in (designed & everything) | required}
        return np.array([*distinct.values(), *((ranks[1:] < drawn[:, None, None, None]) & everything | required)])

    def _ranks(self, modes: ComplexArray, random: int, most: int) -> NDArray[np.int64]:
        """[1 + random, subbands, groups, layers]: when each layer is picked, as the strongest beside those before it.

        A group counts as its weakest member. All but the first ranking see the strengths through random factors.
        """
        members, weights = self.model.problem.streams.members, self.model.landscape.goal.weights
        subbands, _, layers, size = modes.shape
        if self.model.problem.groups is not None:
            modes = modes[:, np.where(members, powers(modes[:, :, 0]).mean(axis=0), np.inf).argmin(axis=1)]
        rows = np.ascontiguousarray(modes.reshape(subbands, -1, size))
        factors = np.exp(self.rng.standard_normal((1 + random, *rows.shape[:2])))
        factors[0] = 1
        factors *= (self.wanted * (weights + 1e-3)).repeat(layers)
        factors[..., ::layers] *= 1 + 1e9 * self.needed
        ranks = np.full(factors.shape, most)
        _pick_in_turn(rows, factors, most, ranks, np.empty_like(rows[0]))
        return ranks.reshape(1 + random, subbands, -1, layers)

    def points(self, masks: Masks, coefficients: ComplexArray, roughness: FloatArray, chains: IntArray) -> ComplexArray:
        """[count, size]. roughness: [count], from 0 for the plain start to 1 for random powers and directions.

        chains: [count, users, depth], which only NOMA heeds.
        """
        model, problem, count = self.model, self.model.problem, len(masks)
        modes = self.modes(coefficients)
        beams = unit(self._zero_forcing(modes, masks))
        if problem.access == "noma":
            beams = self._layered(modes, beams, chains)
        rough = roughness[:, None, None, None]
        if len(shaken := roughness.nonzero()[0]):
            beams[shaken] += rough[shaken, ..., None] ** 3 * unit(self._gaussian((len(shaken), *beams.shape[1:])))
        faint = 0.0 if model.landscape.law.balanced else FAINT
        off = np.where(np.arange(problem.layers) == 0, FAINT, faint) * self.wanted[:, None]
        amplitudes = np.where(masks, np.exp(rough * self.rng.standard_normal(masks.shape)), off)
        beams *= (amplitudes / np.sqrt(np.maximum(masks.sum(axis=(2, 3), keepdims=True), 1)))[..., None]
        if model.landscape.law.balanced:
            beams = _mixed(beams, np.maximum(masks.sum(axis=-1), 1))
        if problem.access == "rsma":
            # The common stream starts weak or strong. A strong one leaves the private streams near the noise.
            weak_private = min(0.3, (1 + powers(modes).mean()) ** -0.25)
            beams[1::2] *= weak_private
            common = self._for_all(modes, count) / np.sqrt(problem.layers)
            if model.landscape.law.balanced:
                common[:, :, 1:] *= (np.arange(count) % 4 > 1)[:, None, None, None]
            beams = np.concatenate([beams, common[:, :, None]], axis=2)
        return self._within_limits(beams.reshape(count, model.shape[0], -1, model.shape[2]), coefficients)

    def _gaussian(self, shape: tuple[int, ...]) -> ComplexArray:
        return self.rng.standard_normal((*shape[:-1], 2 * shape[-1])).view(complex)

    def _zero_forcing(self, modes: ComplexArray, masks: Masks) -> ComplexArray:
        """[count, subbands, groups, layers, n]. A group's beam is the sum of its members', in phases that agree."""
        streams, (_, subbands, users, layers, size) = self.model.problem.streams, modes.shape
        rows = modes.reshape(len(modes), subbands, users * layers, size)
        served = masks[:, :, streams.group_of].reshape(len(masks), subbands, 1, -1)
        loads = served / np.maximum(masks.sum(axis=(2, 3)), 1)[..., None, None]
        ridge, adjoint = 1 + 1e-13 * powers(rows).max(), hermitian(rows)
        beams: np.ndarray
        if users * layers < size:  # The same beams from a smaller system.
            beams = adjoint @ np.linalg.inv(loads.swapaxes(2, 3) * (rows @ adjoint) + ridge * np.eye(users * layers))
        else:
            beams = np.linalg.solve((adjoint * loads) @ rows + ridge * np.eye(size), adjoint)
        beams = beams.swapaxes(2, 3).reshape(*masks.shape[:2], users, layers, size)
        if streams.labels is None:
            return np.asarray(beams, complex)
        return self._in_phase(modes, beams, 1.0 * streams.members)

    def _for_all(self, modes: ComplexArray, count: int) -> ComplexArray:
        """[count, subbands, layers, n]: beams that reach every user, the weak ones most."""
        beams = unit(modes.conj()) / (powers(modes)[..., None] + 1e-100) ** 0.25
        beams = np.broadcast_to(beams, (count, *beams.shape[1:]))
        return unit(self._in_phase(modes, beams, np.ones((1, modes.shape[2])))[:, :, 0])

    def _layered(self, modes: ComplexArray, beams: ComplexArray, chains: IntArray) -> ComplexArray:
        """Of every three starts, two aim each beam at its decoders: with falling powers, or with most for the last."""
        groups = beams.shape[2]
        decodes = 1.0 * (chains[:, None] == np.arange(groups)[:, None, None]).any(axis=-1)
        position = (decodes.sum(axis=-1)[:, None] > decodes.sum(axis=-1)[..., None]).sum(axis=-1)
        fall = (2 + powers(modes).mean()) ** (-0.5 / groups)
        kind = np.arange(len(beams))[:, None] % 3
        amplitudes = np.where(kind == 0, fall**position, np.where(position == groups - 1, 1, 0.1))
        shared = np.zeros_like(beams)
        for user in np.argsort(powers(modes[0, :, :, 0]).mean(axis=0)):
            own = modes[:, :, user, None]
            phases = np.exp(1j * np.angle((shared * own).sum(axis=-1, keepdims=True)))
            shared += decodes[:, None, :, user, None, None] * phases * unit(own.conj())
        return np.where(kind[..., None, None, None] == 2, beams, unit(shared) * amplitudes[:, None, :, None, None])

    def _in_phase(self, modes: ComplexArray, beams: np.ndarray, members: np.ndarray) -> ComplexArray:
        """Sums over members [sets, users] of beams [count, subbands, users, layers, n], from random phases onward."""
        phases, set_of = self._gaussian((*beams.shape[:-1], 1)), members.argmax(axis=0)
        for _ in range(3):
            flat = (beams * unit(phases)).reshape(*beams.shape[:3], -1)
            sums = (members @ flat).reshape(*beams.shape[:2], -1, *beams.shape[3:])
            phases = (modes * sums[:, :, set_of]).sum(axis=-1, keepdims=True)
        return sums

    def _within_limits(self, beams: ComplexArray, coefficients: ComplexArray) -> ComplexArray:
        """Points from the coded columns. Sensing gets an even share of the power that is sure to meet its limit."""
        model, goal = self.model, self.model.landscape.goal
        beams = beams + 1e-9 * ~beams.any(axis=(1, 2, 3), keepdims=True)
        level = min(1.0, 1 / (model.even.sum() + goal.spare * model.even[0]))  # The opening power, over all there is.
        sensing = min(((1 / model.even).sum() + goal.spare / model.even[0]) / goal.crb_limit, 1.0)
        beams *= np.sqrt(max(level - sensing, 1e-9 * level, min(level, 1 - sensing) / 2) / model.usage(beams))[
            :, None, None, None
        ]
        if model.problem.senses:
            even = np.broadcast_to(np.diag(np.sqrt(sensing * model.even)), (*beams.shape[:2], *2 * beams.shape[3:]))
            beams = np.concatenate([beams, even], axis=2)
        sharing = goal.objective != land.SUM or goal.floors.any()
        shares = np.array(self.wanted if sharing and self.wanted.any() else goal.weights == goal.weights.max(), float)
        return model.points(beams, sensing * goal.spare * model.even[0], shares, coefficients)


@kernel
def _pick_in_turn(rows: ComplexArray, factors: FloatArray, most: int, ranks: IntArray, rest: ComplexArray) -> None:
    """Rank the rows [subbands, slots, n] by Gram-Schmidt, once for each of the factors [rankings, subbands, slots].

    ranks: like the factors, and filled with `most`. rest: scratch [slots, n].
    """
    for ranking in range(len(factors)):
        for subband in range(len(rows)):
            own = ranks[ranking, subband]
            for slot in range(len(rest)):
                add(rows[subband, slot], 0.0, rows[subband, slot], rest[slot])
            for rank in range(most):
                pick, best = 0, -1.0
                for slot in range(len(rest)):
                    worth = dot(rest[slot], rest[slot]) * factors[ranking, subband, slot]
                    if own[slot] == most and worth > best:
                        pick, best = slot, worth
                own[pick], direction = rank, rest[pick]
                reciprocal = 1 / max(dot(direction, direction), 1e-300)
                for entry in range(len(direction)):
                    direction[entry] = direction[entry].conjugate()
                for slot in range(len(rest)):
                    if own[slot] == most:
                        along = reciprocal * product(rest[slot], direction)
                        for entry in range(len(direction)):
                            rest[slot, entry] -= along * direction[entry].conjugate()


def _mixed(beams: ComplexArray, counts: NDArray[np.int64]) -> ComplexArray:
    """Each stream's served layers mixed by a Fourier matrix, which gives them equal errors. They move to the front."""
    strongest_first = np.argsort(-powers(beams), axis=-1, kind="stable")
    index, counts = np.arange(beams.shape[-2]), counts[..., None, None]
    fourier = np.exp(2j * np.pi * np.outer(index, index) / counts) * (np.maximum.outer(index, index) < counts)
    return fourier / np.sqrt(counts) @ np.take_along_axis(beams, strongest_first[..., None], axis=-2)
