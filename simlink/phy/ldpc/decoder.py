"""The compiled LDPC decoder: layered belief propagation in 16-bit integers, stopping at the first codeword.

A check combines two magnitudes by box-plus, `min(a, b) + g(a + b) - g(|a - b|)` with `g(x) = log(1 + exp(-x))`. Here
`g` is the parabola `max(T - x, 0)^2 / 4T`, which keeps the result exact at zero and never negative.

A word that never converges yields its last state with one failed check, if it had any. Such a state mostly has only a
few parity bits wrong, in a trapping set, and further iterations spread that error over the information bits.

The Z checks of a row are independent, and so are codewords. A column therefore holds several codewords ("slots") bit by
bit, `width = Z * slots` values in all, and vectors run along it. It is stored twice over, so that a rotation is an
offset, and stays in the rotation of the row that last wrote it. A slot whose codeword is finished takes the next one.
Lanes never mix codewords, so a result does not depend on its neighbours or on the number of slots.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit

from simlink.errors import ScenarioError
from simlink.phy.ldpc.graph import PUNCTURED_COLUMNS, Graph, LdpcCode
from simlink.phy.simd import (
    VECTOR_BYTES,
    aligned_bytes,
    excess,
    load,
    maximum,
    minimum,
    sign_bits,
    splat,
    store,
    where_negative,
)

ITERATIONS = 32

LANES = VECTOR_BYTES // 2
KNEE_BITS = 7
KNEE = 1 << KNEE_BITS  # T, in integer steps
STEPS_PER_LLR = 41.0
# A column has at most 30 checks, so with messages up to LIMIT no sum overflows and none needs saturating.
LIMIT = 1000
FILLER = 2 * LIMIT


class Decoder:
    """Decodes what `Encoder` sends. LLRs are log p(1)/p(0)."""

    def __init__(self, code: LdpcCode, iterations: int = ITERATIONS) -> None:
        if iterations < 1:
            raise ScenarioError(f"the LDPC decoder needs at least one iteration, not {iterations}")
        self.code = code
        self.iterations = iterations
        self._tables = _tables(code.graph, -(-code.k // code.lifting))

    def __call__(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`float32[words, n]` to the bits `uint8[words, k]`, and whether each word converged to a codeword."""
        beliefs, converged = self._run(llr, self.code.k, stop_early=True)
        return (beliefs <= 0).view(np.uint8), converged

    def posteriors(self, llr: np.ndarray, stop_early: bool) -> np.ndarray:
        """`float32[words, n]` to the LLRs of the full word, `float32[words, columns * lifting]`."""
        beliefs, _ = self._run(llr, self.code.columns * self.code.lifting, stop_early)
        return beliefs * np.float32(-1 / STEPS_PER_LLR)

    def _run(self, llr: np.ndarray, wanted: int, stop_early: bool) -> tuple[np.ndarray, np.ndarray]:
        code = self.code
        if llr.ndim != 2 or llr.shape[1] != code.n:
            raise ValueError(f"expected LLRs of shape [words, {code.n}], not {llr.shape}")
        lifting = code.lifting
        beliefs = np.empty((len(llr), -(-wanted // lifting) * lifting), np.int16)
        converged = _decode(
            np.ascontiguousarray(llr, np.float32),
            beliefs,
            (code.k, code.info_columns, lifting, _slots(lifting, len(llr))),
            *self._tables,
            self.iterations,
            stop_early,
        )
        return beliefs[:, :wanted], converged


@lru_cache(maxsize=1024)
def _tables(graph: Graph, used_columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    code = graph.example
    return _schedule(code.edges(), used_columns, code.info_columns, code.columns, code.lifting)


@njit(cache=True, nogil=True)
def _schedule(
    edges: np.ndarray, used_columns: int, info_columns: int, columns: int, lifting: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each row's edges start, the edges, and the rotation in which each column rests between iterations.

    An edge is its column, and the rotation to read it at within an iteration and after one. Edges to columns of nothing
    but fillers are left out, unless their row would have fewer than two.
    """
    degrees = np.zeros(columns - info_columns, np.int64)
    for edge in range(len(edges)):
        degrees[edges[edge, 0]] += not used_columns <= edges[edge, 1] < info_columns
    starts, resting = np.zeros(len(degrees) + 1, np.int64), np.zeros(columns, np.int64)
    useful, count = np.zeros(len(edges), np.int64), 0
    for edge in range(len(edges)):
        row, column = edges[edge, 0], edges[edge, 1]
        if degrees[row] < 2 or not used_columns <= column < info_columns:
            useful[count], resting[column] = edge, edges[edge, 2]
            count += 1
            starts[row + 1] = count
    table, current = np.zeros((3, count), np.int64), resting.copy()
    for index in range(count):
        column, shift = edges[useful[index], 1], edges[useful[index], 2]
        table[0, index] = column
        table[1, index] = (shift - current[column]) % lifting
        table[2, index] = (shift - resting[column]) % lifting
        current[column] = shift
    return starts, table, resting


@lru_cache(maxsize=4096)
def _slots(lifting: int, words: int) -> int:
    """How many codewords to decode side by side: full vectors, against slots that idle at the end of a batch."""

    def cost(slots: int) -> float:
        """A row takes its vectors and a fixed overhead."""
        vectors = -(-lifting * slots // LANES)
        return (vectors + 0.4) * (words / slots + 1 - 1 / slots)

    return min((slots for slots in (1, 2, 4, 8, 16) if LANES <= lifting * slots <= 448), key=cost)


@njit(inline="always")
def _box_plus(a: Any, b: Any) -> Any:
    smaller = minimum(a, b)
    total = a + b
    knee = splat(np.int16(KNEE))
    near = excess(knee, total - smaller - smaller)
    far = excess(knee, total)
    return smaller - ((near * near - far * far) >> (KNEE_BITS + 2))


@njit(inline="always")
def _magnitude(value: Any) -> Any:
    return maximum(value, splat(np.int16(0)) - value)


@njit(cache=True, nogil=True, error_model="numpy")
def _iterate(
    beliefs: np.ndarray,
    messages: np.ndarray,
    scratch: np.ndarray,
    keep: np.ndarray,
    starts: np.ndarray,
    reads: np.ndarray,
    writes: np.ndarray,
    width: int,
) -> None:
    """Update every row once. Old messages count only in the lanes that `keep` marks."""
    kept = load(keep, 0)
    zero = splat(np.int16(0))
    vectors = (width + LANES - 1) // LANES
    for row in range(len(starts) - 1):
        first, degree = starts[row], starts[row + 1] - starts[row]
        row_messages = first * vectors * LANES
        # Forwards: what each bit tells the check, and the box-plus of all the bits before it.
        for vector in range(vectors):
            offset, place = vector * LANES, vector * degree * LANES
            incoming = load(beliefs, reads[np.uint64(first)] + offset) - (load(messages, row_messages + place) & kept)
            store(messages, row_messages + place, incoming)
            signs = incoming
            before = minimum(_magnitude(incoming), LIMIT)
            for edge in range(1, degree):
                at = place + edge * LANES
                if edge > 1:
                    before = _box_plus(before, _magnitude(incoming))
                store(scratch, at, before)
                old = load(messages, row_messages + at) & kept
                incoming = load(beliefs, reads[np.uint64(first + edge)] + offset) - old
                store(messages, row_messages + at, incoming)
                signs = signs ^ incoming
            store(scratch, place, signs)
        # Backwards: combine that with the box-plus of all the bits after it.
        for vector in range(vectors):
            offset, place = vector * LANES, vector * degree * LANES
            signs = load(scratch, place)
            after = zero
            for edge in range(degree - 1, -1, -1):
                at = place + edge * LANES
                incoming = load(messages, row_messages + at)
                if edge == degree - 1:
                    size = load(scratch, at)
                    after = minimum(_magnitude(incoming), LIMIT)
                elif edge == 0:
                    size = after
                else:
                    size = _box_plus(load(scratch, at), after)
                    after = _box_plus(after, _magnitude(incoming))
                outgoing = where_negative(signs ^ incoming, zero - size, size)
                store(messages, row_messages + at, outgoing)
                target = writes[np.uint64(first + edge)] + offset
                store(beliefs, target, incoming + outgoing)
                store(beliefs, target + width, incoming + outgoing)


@njit(cache=True, nogil=True, error_model="numpy")
def _check(
    beliefs: np.ndarray, starts: np.ndarray, reads: np.ndarray, width: int, slots: int, asked: int
) -> tuple[int, int]:
    """Which of the `asked` slots (a bit each) fail no check, and which fail exactly one."""
    once = twice = 0
    for row in range(len(starts) - 1):
        for offset in range(0, width, LANES):
            parity = splat(np.int16(0))
            for edge in range(starts[row], starts[row + 1]):
                parity = parity ^ load(beliefs, reads[np.uint64(edge)] + offset)
            failed = sign_bits(parity) & ((1 << min(width - offset, LANES)) - 1)  # lanes past the end repeat checks
            twice |= once & failed
            once |= failed
        span = LANES
        while span > slots:
            span >>= 1
            lower = (1 << span) - 1
            twice = (twice | twice >> span | once & once >> span) & lower
            once = (once | once >> span) & lower
        if not asked & ~twice:
            break
    return asked & ~once, asked & once & ~twice


@njit(inline="always")
def _quantise(llr: np.ndarray, steps: np.ndarray) -> None:
    """To integer steps, positive for a zero bit. NaN counts as an erasure."""
    limit = np.float32(LIMIT)
    for position in range(len(llr)):
        value = llr[position] * np.float32(-STEPS_PER_LLR)
        value = value if value == value else np.float32(0)
        value = value if value < limit else limit
        value = value if value > -limit else -limit
        steps[position] = np.int32(np.rint(value))


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_slot(
    beliefs: np.ndarray, word: np.ndarray, rotations: np.ndarray, lifting: int, slots: int, slot: int
) -> None:
    """Put a full word into a slot."""
    stride, width = len(beliefs) // len(rotations), lifting * slots
    for column in range(len(rotations)):
        start, source, rotation = column * stride, column * lifting, rotations[column]
        if slots == 1:
            for offset in range(0, lifting - rotation, LANES):
                store(beliefs, start + offset, load(word, source + rotation + offset))
            for offset in range(0, rotation, LANES):
                store(beliefs, start + lifting - rotation + offset, load(word, source + offset))
        else:
            target = start + slot
            for bit in range(lifting - rotation):
                beliefs[np.uint64(target + bit * slots)] = word[np.uint64(source + rotation + bit)]
            target += (lifting - rotation) * slots
            for bit in range(rotation):
                beliefs[np.uint64(target + bit * slots)] = word[np.uint64(source + bit)]
    for start in range(0, len(beliefs), stride):
        for offset in range(start, start + width, LANES):
            store(beliefs, offset + width, load(beliefs, offset))


@njit(cache=True, nogil=True, error_model="numpy")
def _read_slot(
    beliefs: np.ndarray, word: np.ndarray, rotations: np.ndarray, lifting: int, slots: int, slot: int, k: int
) -> bool:
    """Copy a slot's leading columns into `word`. False if one of the first `k` bits is a tie."""
    stride = len(beliefs) // len(rotations)
    for column in range(len(word) // lifting):
        source = column * stride + (lifting - rotations[column]) * slots + slot
        if slots == 1:
            for offset in range(0, lifting, LANES):
                last = min(offset, lifting - LANES)  # one slot means that a column fills a vector
                store(word, column * lifting + last, load(beliefs, source + last))
        else:
            for bit in range(lifting):
                word[np.uint64(column * lifting + bit)] = beliefs[np.uint64(source + bit * slots)]
    tie = False
    for position in range(k):
        tie |= word[position] == 0
    return not tie


@njit(cache=True, nogil=True, error_model="numpy")
def _decode(
    llr: np.ndarray,
    result: np.ndarray,
    sizes: tuple[int, int, int, int],
    starts: np.ndarray,
    edges: np.ndarray,
    rotations: np.ndarray,
    iterations: int,
    stop_early: bool,
) -> np.ndarray:
    k, info_columns, lifting, slots = sizes
    width = lifting * slots
    padded = (width + LANES - 1) // LANES * LANES
    stride = 2 * padded + LANES
    places = np.empty_like(edges)
    for edge in range(edges.shape[1]):
        places[0, edge] = edges[0, edge] * stride
        places[1, edge] = places[0, edge] + edges[1, edge] * slots
        places[2, edge] = places[0, edge] + edges[2, edge] * slots
    writes, reads, checks = places[0], places[1], places[2]
    beliefs = aligned_bytes(2 * len(rotations) * stride).view(np.int16)
    messages = aligned_bytes(2 * edges.shape[1] * padded).view(np.int16)
    scratch = aligned_bytes(2 * (info_columns + 4) * padded).view(np.int16)
    keep = np.zeros(LANES, np.int16)
    word = np.zeros(len(rotations) * lifting + LANES, np.int16)
    word[k : info_columns * lifting] = FILLER
    sent_info = k - PUNCTURED_COLUMNS * lifting

    converged = np.zeros(len(llr), np.bool_)
    holds = np.zeros(slots, np.int64)
    age = np.zeros(slots, np.int64)
    busy = saved = 0  # a bit for each slot: it is decoding, and its result holds a near-codeword
    started = 0
    while busy or started < len(llr):
        keep[:] = -1
        for slot in range(slots):
            if not busy >> slot & 1 and started < len(llr):
                _quantise(llr[started, :sent_info], word[k - sent_info :])
                _quantise(llr[started, sent_info:], word[info_columns * lifting :])
                _fill_slot(beliefs, word, rotations, lifting, slots, slot)
                for lane in range(slot, LANES, slots):
                    keep[lane] = 0
                holds[slot], age[slot] = started, 0
                busy |= 1 << slot
                started += 1
        _iterate(beliefs, messages, scratch, keep, starts, reads, writes, width)
        satisfied, nearly = _check(beliefs, starts, checks, width, slots, busy)
        saved |= nearly
        for slot in range(slots):
            if not busy >> slot & 1:
                continue
            age[slot] += 1
            codeword, spent = satisfied >> slot & 1, age[slot] >= iterations
            if nearly >> slot & 1 or (codeword and (stop_early or spent)) or (spent and not saved >> slot & 1):
                decided = _read_slot(beliefs, result[holds[slot]], rotations, lifting, slots, slot, k)
                converged[holds[slot]] = codeword and decided
            if spent or converged[holds[slot]]:
                busy &= ~(1 << slot)
        saved &= busy
    return converged
