"""The MCS with the most expected goodput, from what the transmitter knows.

The transmitter samples channels that could be the true one. On each, the tables give the largest payload that a decoder
receives at a few block error rates, and so the chance that any payload gets through. A user earns a stream only if it
has also decoded the streams before it, so each stream's payload is chosen in turn with the others held fixed.
"""

import numpy as np

BLER_LEVELS = (0.003, 0.02, 0.1, 0.4)
SAMPLES = 128
_CHANCE_OF_LEVEL = np.diff([*BLER_LEVELS, 1.0])
"""A payload that is received at some level is also received at the higher ones, so these add up to 1 - its BLER."""
_SWEEPS = 3


def best_payloads(
    received: np.ndarray, stream: np.ndarray, user: np.ndarray, step: np.ndarray, share: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """[stream]: the payloads with the most expected goodput in one drop; 0 for a stream that is better muted.

    received: [decoder, level, sample], the largest payload at each of `BLER_LEVELS`.
    stream, user, step, share: [decoder]. fixed: [stream], a payload that is given, or 0 for a free one.
    """
    earlier = (user[:, None] == user) & (step[:, None] > step)
    payload = fixed.copy()
    free = [own for own in np.unique(stream).tolist() if not fixed[own]]
    for own in free:
        payload[own] = np.quantile(received[stream == own, 0].min(axis=0), 0.2, method="lower")
    for own in free * (_SWEEPS if earlier.any() else 1):
        rows = stream == own
        chance = _CHANCE_OF_LEVEL @ (received >= payload[stream, None, None])
        chance[rows | (payload[stream] == 0)] = 1
        reached = np.where(earlier[..., None], chance, 1.0).prod(axis=1)
        # What a decoder's success is worth: its share of this payload, and the later streams that it opens.
        opened = earlier[:, rows].T @ (reached * chance * (share * payload[stream])[:, None])
        worth = np.stack([reached[rows] * share[rows, None], opened])[:, :, None] * _CHANCE_OF_LEVEL[:, None]
        sizes, index = np.unique(received[rows], return_inverse=True)
        per_bit, besides = (np.bincount(index.ravel(), each.ravel())[::-1].cumsum()[::-1] for each in worth)
        goodput = np.where(sizes > 0, sizes * per_bit + besides, 0.0)
        # A muted stream carries nothing, but stands in the way of none.
        payload[own] = sizes[goodput.argmax()] if goodput.max() > opened.sum() else 0
    return payload
