"""Uplink-downlink duality: under a total power limit both reach the same SINRs, with the same beams."""

from math import log

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import span, unit
from precoders.miso.certified.setting import Setting
from precoders.plan import Plan
from precoders.stopping import Deadline

_BALANCING_STEPS = 50


class Uplink:
    """The dual uplink of an SDMA problem, for the users that can earn anything. Its powers add up to one at most."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.served = setting, np.flatnonzero(setting.wanted)
        self.basis = span(setting.rows[self.served])
        self.rows = setting.rows[self.served] @ self.basis
        self.users = len(self.served)

    def sinrs_for(self, rates: FloatArray) -> FloatArray:
        return self.setting.problem.snr_gap * np.expm1(rates * log(2))

    def _filters(self, powers: FloatArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """The unit MMSE filters [users, n], each user's gain in its own, and the others' gains [filters, users]."""
        covariance = (self.rows.conj().T * powers) @ self.rows + np.eye(self.rows.shape[1])
        filters = unit(np.asarray(np.linalg.solve(covariance, self.rows.conj().T).T, complex))
        gains = np.abs(filters @ self.rows.T) ** 2
        return filters, gains.diagonal(), gains * (1 - np.eye(self.users))

    def plan(self, powers: FloatArray) -> Plan:
        """The downlink plan that has the SINRs and the total power of the uplink."""
        filters, _, leaks = self._filters(powers)
        shares = powers / (1 + leaks @ powers)  # Each SINR over its own gain.
        downlink = np.linalg.solve(np.eye(self.users) - shares[:, None] * leaks.T, shares)
        beams = np.zeros((self.setting.problem.users, self.setting.rows.shape[1]), complex)
        beams[self.served] = filters @ self.basis.T * np.sqrt(np.maximum(downlink, 0.0) * (powers > 0))[:, None]
        return self.setting.plan(beams, None)

    def reach(
        self, sinrs: FloatArray, deadline: Deadline, start: FloatArray | None = None
    ) -> tuple[bool | None, FloatArray]:
        """Whether target SINRs [users] can be met, or None if that stays open, and powers that meet them if so.

        Filters alternate with the powers that balance the SINRs. Powers that add up to one and miss every target are
        a proof: under any other powers, the user whose power grew by the least factor has no higher SINR.

        start: the powers of an earlier call.
        """
        on = sinrs > 0
        powers = on / max(on.sum(), 1) if start is None or (on != (start > 0)).any() else start
        for _ in deadline.within(range(_BALANCING_STEPS)):
            _, own, leaks = self._filters(powers)
            ratios = (powers * own / (1 + leaks @ powers))[on] / sinrs[on]
            if (ratios >= 1).all() or (ratios < 1 - 1e-9).all():
                return bool((ratios >= 1).all()), powers
            # With powers that add up to one, the noise is one more linear term, and balancing is an eigenproblem.
            coupling = (sinrs / own)[:, None] * (1 + leaks)
            values, vectors = np.linalg.eig(coupling[on][:, on])
            powers = np.zeros(self.users)
            powers[on] = np.abs(vectors[:, np.argmax(values.real)])
            powers = coupling @ powers  # This step restores the digits of the small powers.
            powers /= powers.sum()
        return None, powers
