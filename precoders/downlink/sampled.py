"""The channel of a Downlink: subcarriers in subbands, a surface, and a fixed sample of its errors."""

from functools import cached_property

import numpy as np

from precoders import rates
from precoders.arguments import ComplexArray, FloatArray
from precoders.errors import InvalidPlan
from precoders.mimo.surface import Ris
from precoders.miso.problem import ERROR_SAMPLES
from precoders.plan import Plan
from precoders.problem import Problem


class SampledChannel(Problem):
    """The part of `Downlink` that concerns its channel alone. `Downlink` explains the attributes."""

    ris: Ris | tuple[Ris, ...] | None
    error_variance: FloatArray
    subband_width: int

    @property
    def carriers(self) -> ComplexArray:
        """[subcarriers, users, rx, tx]: `h` with all four axes."""
        return self.h[None, :, None] if self.h.ndim == 2 else self.h.reshape(-1, *self.h.shape[-3:])

    @property
    def full_channel(self) -> ComplexArray:
        return self.carriers[:, :, None] if self.h.ndim == 4 else self.carriers[0, :, None]

    @property
    def users(self) -> int:
        return self.carriers.shape[1]

    @property
    def subbands(self) -> int:
        return len(self.carriers) // self.subband_width

    @property
    def surfaces(self) -> tuple[Ris, ...]:
        """None, one for all subcarriers, or one for each."""
        return (self.ris,) if isinstance(self.ris, Ris) else self.ris or ()

    @property
    def free_surface(self) -> Ris | None:
        """The surface, if its coefficients are the method's to choose."""
        return self.surfaces[0] if self.ris and self.surfaces[0].fixed is None else None

    @cached_property
    def surface_links(self) -> tuple[ComplexArray, ComplexArray]:
        """To the surface [subcarriers, elements, tx] and from it [subcarriers, users, rx, elements]."""
        every = self.surfaces * (len(self.carriers) // len(self.surfaces))
        return np.array([each.to_surface for each in every]), np.array([each.from_surface for each in every])

    def through(self, coefficients: ComplexArray | None = None) -> ComplexArray:
        """[subcarriers, users, rx, tx]: the whole channel with these coefficients, by default the fixed ones."""
        if self.ris is None:
            return self.carriers
        coefficients = self.surfaces[0].fixed if coefficients is None else coefficients
        if coefficients is None or len(coefficients) != self.surfaces[0].elements:
            raise InvalidPlan(f"the plan needs the {self.surfaces[0].elements} coefficients of the surface in `ris`")
        return rates.reflected(self.carriers, *self.surface_links, coefficients)

    def channel(self, plan: Plan) -> ComplexArray:
        """[users, 1, rx, tx], with the subcarriers in front if `h` has them."""
        whole = self.through(plan.ris)[:, :, None]
        return whole if self.h.ndim == 4 else whole[0]

    @cached_property
    def _errors(self) -> ComplexArray:
        """[draws, subcarriers, users, rx, tx], in pairs `e` and `-e`."""
        if not self.error_variance.any():
            return np.zeros((1, 1, 1, 1, 1), complex)
        pairs = -(-ERROR_SAMPLES // (2 * self.subband_width * min(self.subbands, 4)))
        parts = np.random.default_rng(0).standard_normal((2, pairs, *self.carriers.shape))
        errors = (parts[0] + 1j * parts[1]) * np.sqrt(self.error_variance / 2).reshape(self.users, 1, -1)
        return np.concatenate([errors, -errors])

    def samples(self, known: ComplexArray) -> ComplexArray:
        """[subbands, draws * subband_width, users, rx, tx]: what a channel as `carriers` may be, at unit noise."""
        drawn = (known + self._errors) / np.sqrt(self.noise)[:, None, None]
        by_subband = drawn.reshape(len(drawn), self.subbands, -1).swapaxes(0, 1)
        return by_subband.reshape(self.subbands, -1, *known.shape[1:])

    @cached_property
    def strengths(self) -> FloatArray:
        """[users]: the mean SNR for a unit of power on the best beam, with random phases on a free surface."""
        gains = (np.abs(self.carriers if self.free_surface else self.through()) ** 2).sum(axis=(0, 2, 3))
        if self.free_surface:
            gains = gains + np.einsum("fet,fkre->k", *(np.abs(link) ** 2 for link in self.surface_links))
        return gains / (len(self.carriers) * self.noise)
