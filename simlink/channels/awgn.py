"""No fading: every entry of the channel is one."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from simlink.channels.base import ChunkedModel, PerLink
from simlink.model.channels import Channels


class GainModel(ChunkedModel):
    """A model whose links have mean powers set in the scenario."""

    gains_db: PerLink = 0.0
    """Power gain, on top of any path loss: one number, one for each user, or a [receiver][transmitter] matrix."""

    @model_validator(mode="after")
    def _gains_fit(self) -> Self:
        self._per_link("gains_db", -300, 300)
        return self

    @property
    def _gains(self) -> np.ndarray:
        return 10 ** (self._per_link("gains_db", -300, 300) / 10)

    def _scaled(self, h: np.ndarray) -> Channels:
        """Apply the gains to `h` [drop, receiver, transmitter, rx, tx], whose entries have unit mean power."""
        gain = self._gains
        return Channels((h * np.sqrt(gain)[..., None, None])[:, None], np.broadcast_to(gain, h.shape[:3]))


class Awgn(GainModel):
    """No fading: every entry is one."""

    model: Literal["awgn"] = "awgn"
    """The channel model."""

    @property
    def fading(self) -> bool:
        return False

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        return self._scaled(np.ones((self._chunk_drops, *self.shape), complex)[keep])
