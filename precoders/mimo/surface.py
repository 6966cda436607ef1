"""A reconfigurable intelligent surface (RIS): its two links and the coefficients that it may take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, ReadOnly, choice, complex_array, count
from precoders.errors import InvalidProblem

MOST_PHASE_BITS = 16
_SLACK = 1e-6


@dataclass(frozen=True, eq=False, init=False)
class Ris(ReadOnly):
    """A reconfigurable intelligent surface. It adds `from_surface diag(coefficients) to_surface` to the channel.

    to_surface: [elements, tx], the link from the transmitter.
    from_surface: [users, rx, elements], the links to the users.
    mode: `optimized` chooses the coefficients together with the precoders. `random` draws uniform phases. `absent` sets
        all coefficients to zero.
    modulus: the magnitude of each coefficient: `at_most_one`, or exactly `one`.
    phase_bits: from 1 to 16. It allows only the phases `2 pi i / 2^phase_bits`, at modulus one.
    seed: for the random phases.
    coefficients: [elements]. They fix the surface, whatever the mode.

    >>> import precoders as pc
    >>> ris = pc.Ris(to_surface=[[1], [1]], from_surface=[[[1, 1j]]], coefficients=[1, -1j])
    >>> pc.MimoDownlink([[[1]]], power=1, ris=ris).through()
    array([[[3.+0.j]]])
    """

    to_surface: ComplexArray
    from_surface: ComplexArray
    mode: str
    modulus: str
    phase_bits: int | None
    seed: int
    coefficients: ComplexArray | None

    def __init__(
        self,
        to_surface: ArrayLike,
        from_surface: ArrayLike,
        mode: str = "optimized",
        modulus: str = "at_most_one",
        phase_bits: int | None = None,
        seed: int = 0,
        coefficients: ArrayLike | None = None,
    ) -> None:
        british = isinstance(mode, str) and mode == "optimised"
        vars(self).update(
            to_surface=complex_array("ris.to_surface", to_surface, ("elements", "tx")),
            from_surface=complex_array("ris.from_surface", from_surface, ("users", "rx", "elements")),
            mode="optimized" if british else choice("ris.mode", mode, ("optimized", "random", "absent")),
            modulus=choice("ris.modulus", modulus, ("at_most_one", "one")),
            phase_bits=None if phase_bits is None else count("ris.phase_bits", phase_bits),
            seed=count("ris.seed", seed, at_least=0),
            coefficients=None
            if coefficients is None
            else complex_array("ris.coefficients", coefficients, ("elements",)),
        )
        if self.from_surface.shape[-1] != self.elements:
            raise InvalidProblem(
                f"ris.from_surface: has {self.from_surface.shape[-1]} elements, but to_surface has {self.elements}"
            )
        if self.phase_bits is not None and self.phase_bits > MOST_PHASE_BITS:
            raise InvalidProblem(f"ris.phase_bits: at most {MOST_PHASE_BITS}; leave it out for continuous phases")
        if self.coefficients is not None and (fault := self.violation(self.coefficients)):
            raise InvalidProblem(f"ris.coefficients: {fault}")

    @property
    def elements(self) -> int:
        """The number of elements."""
        return len(self.to_surface)

    @property
    def unit_modulus(self) -> bool:
        """Whether every coefficient must have a magnitude of exactly one."""
        return self.modulus == "one" or self.phase_bits is not None

    @property
    def fixed(self) -> ComplexArray | None:
        """[elements]: the coefficients, or None if the method must choose them."""
        if self.coefficients is not None:
            return self.coefficients
        if self.mode == "absent":
            return np.zeros(self.elements, dtype=complex)
        if self.mode == "random":
            return self.quantised(np.exp(2j * np.pi * np.random.default_rng(self.seed).random(self.elements)))
        return None

    def quantised(self, coefficients: ComplexArray) -> ComplexArray:
        """[elements]: `coefficients` moved to the nearest allowed phases. Without `phase_bits` nothing changes."""
        if self.phase_bits is None:
            return coefficients
        step = 2 * np.pi / 2**self.phase_bits
        return np.exp(1j * step * np.round(np.angle(coefficients) / step))

    def violation(self, coefficients: ComplexArray | None) -> str | None:
        """Why the surface cannot take these coefficients, or None."""
        if coefficients is None or len(coefficients) != self.elements:
            return f"the surface needs {self.elements} coefficients"
        modulus = np.abs(coefficients)
        if modulus.max() > 1 + _SLACK:
            return f"a coefficient has a modulus of {modulus.max():.7g}, above one"
        if (fixed := self.fixed) is not None:
            if np.abs(coefficients - fixed).max() > _SLACK:
                return "the coefficients differ from those to which the surface is fixed"
            if not fixed.any():
                return None
        if self.unit_modulus and modulus.min() < 1 - _SLACK:
            return f"a coefficient has a modulus of {modulus.min():.7g}, not one"
        if np.abs(coefficients - self.quantised(coefficients)).max() > _SLACK:
            return f"a coefficient is not one of the {self.phase_bits}-bit phases"
        return None
