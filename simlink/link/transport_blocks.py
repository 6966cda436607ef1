"""What both ends remember of a transport block until HARQ is done with it."""

from dataclasses import dataclass, field

import numpy as np

from simlink.phy import Mcs, Modem


@dataclass(eq=False)
class TransportBlock:
    """shares: [user], as at its first transmission. transmissions: so far; `counted` of them were in counted slots.

    soft: the soft buffer of each user that has not decoded it. decoded: the payload of each user that has.
    decoded_at: [user], the slot of that. correct: [user], whether that payload is right, which only the counts know.
    """

    mcs: Mcs
    payload: np.ndarray
    scrambling: np.ndarray
    shares: np.ndarray
    first_slot: int
    transmissions: int
    counted: int
    last_slot: int
    decoded_at: np.ndarray
    correct: np.ndarray
    soft: dict[int, np.ndarray]
    decoded: dict[int, np.ndarray]


@dataclass(eq=False)
class SoftCombiner:
    """The receivers' side of HARQ for one burst. resent: the blocks that are sent again, by codeword.

    It keeps the soft bits of each failed attempt and the payload of each decoded one, by (codeword, user).
    """

    resent: dict[int, TransportBlock]
    _attempts: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def demodulate(
        self, modem: Modem, received: tuple[np.ndarray, ...], rv: int, codeword: np.ndarray, user: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`modem.demodulate(*received)` with the earlier transmissions. Who has the block already keeps it."""
        soft = np.zeros((len(codeword), modem.soft_bits), np.float32)
        payload, passed = np.zeros((len(codeword), modem.mcs.info_bits), np.uint8), np.zeros(len(codeword), bool)
        for row, (own, receiver) in enumerate(zip(codeword.tolist(), user.tolist(), strict=True)):
            if (block := self.resent.get(own)) is None:
                continue
            if receiver in block.decoded:
                payload[row], passed[row] = block.decoded[receiver], True
            elif receiver in block.soft:
                soft[row] = block.soft[receiver]
        rows = np.flatnonzero(~passed) if passed.any() else slice(None)
        if not passed.all():
            equalised, variance, scrambling = (each[rows] for each in received)
            soft = soft[rows]
            payload[rows], passed[rows] = modem.demodulate(equalised, variance, scrambling, rv, soft)
            self._attempts.append((codeword[rows], user[rows], passed[rows], payload[rows], soft))
        return payload, passed

    def remember(self, blocks: dict[int, TransportBlock], codewords: int) -> None:
        """Hand this burst's soft bits and payloads to the blocks, by codeword, that will be sent again."""
        kept = np.zeros(codewords, bool)
        kept[list(blocks)] = True
        for codeword, user, passed, payload, soft in self._attempts:
            for row in np.flatnonzero(kept[codeword]).tolist():
                block, receiver = blocks[int(codeword[row])], int(user[row])
                if passed[row]:
                    block.decoded[receiver] = payload[row].copy()
                    block.soft.pop(receiver, None)
                else:
                    block.soft[receiver] = soft[row].copy()


def fitted(symbols: np.ndarray, room: int, turn: int) -> np.ndarray:
    """A codeword's symbols [row, symbol] for a stream that now has `room` symbols.

    They are cut or repeated, and each further transmission (`turn`) goes on where the last one would have ended.
    """
    return symbols if room == symbols.shape[1] else symbols.take(turn * room + np.arange(room), axis=1, mode="wrap")


def unfitted(equalised: np.ndarray, variance: np.ndarray, symbols: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse: copies of a symbol are combined by their variances, and a symbol without any is an erasure."""
    rows, room = equalised.shape
    if room == symbols:
        return equalised, variance
    start = turn * room % symbols
    weighted = np.zeros((2, rows, -(-(start + room) // symbols) * symbols), complex)
    weighted[:, :, start : start + room] = equalised / variance, 1 / variance
    total, weight = weighted.reshape(2, rows, -1, symbols).sum(axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (total / weight.real).astype(np.complex64), (1 / weight.real).astype(np.float32)
