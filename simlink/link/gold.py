"""The NR chain's scrambling in the link. Stream n is scrambled as for the RNTI n + 1."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from simlink.phy import Mcs, nr

_sequence = lru_cache(maxsize=512)(nr.scrambling)


def gold_scrambling(table: Sequence[Mcs], index: np.ndarray, stream: np.ndarray) -> np.ndarray:
    """[codeword, coded bit], for codewords of these streams with the MCS `table[index]`."""
    streams = stream.max(initial=0) + 1
    kinds, kind_of = np.unique(index * streams + stream, return_inverse=True)
    sequences = [_sequence(table[kind // streams], int(kind % streams) + 1)[0] for kind in kinds]
    bits = np.zeros((len(kinds), max(map(len, sequences), default=0)), np.uint8)
    for row, sequence in zip(bits, sequences, strict=True):
        row[: len(sequence)] = sequence
    return bits[kind_of]
