"""Solutions as the arrays of a record, and back."""

import numpy as np

from precoders import PlanBatch, SolutionBatch
from simlink.storage.results_layout import DESIGN, TEXT_BYTES, Record

_PLAN_FIELDS = {
    "stream_names": "names",
    **{name: name for name in ("transmitter", "layers", "precoders", "shares", "decoding_step", "ris", "airtime")},
}
_SOLVER_FIELDS = ("status", "message", "value", "bound", "iterations", "seconds")
_PROMISES = DESIGN.keys() - {*_PLAN_FIELDS, *_SOLVER_FIELDS, "stream_rates", "user_rates", "history", "history_steps"}


def decoded(text: bytes) -> str:
    return text.decode(errors="ignore")


def _as_bytes(name: str, text: np.ndarray) -> np.ndarray:
    width = min(int(np.char.str_len(text).max(initial=1)), TEXT_BYTES[name])
    try:
        return text.astype(f"S{width}")
    except UnicodeEncodeError:
        return np.char.encode(text, "utf-8", "replace").astype(f"S{TEXT_BYTES[name]}")


def solution_arrays(solutions: SolutionBatch, subbands: int, *, histories: bool = False) -> Record:
    """The solutions of each drop's subbands in turn, as arrays [drop, subband, ...]."""
    arrays = {name: getattr(solutions, name) for name in _SOLVER_FIELDS}
    if solutions.plans.planned.any():
        plan = {name: getattr(solutions.plans, field) for name, field in _PLAN_FIELDS.items()}
        arrays |= {name: values for name, values in plan.items() if values is not None}
        arrays |= {"stream_rates": solutions.stream_rates, "user_rates": solutions.user_rates, **solutions.promises}
        if histories:
            arrays |= _history_arrays(solutions)
    arrays |= {name: _as_bytes(name, arrays[name]) for name in TEXT_BYTES if name in arrays}
    return {
        name: values.reshape(len(values) // subbands, subbands, *values.shape[1:]) for name, values in arrays.items()
    }


def _history_arrays(solutions: SolutionBatch) -> Record:
    histories = solutions.histories or [()] * len(solutions)
    steps = np.array([len(history) for history in histories]) * solutions.plans.planned
    rows = np.zeros((len(steps), steps.max(), 3))
    for member in np.flatnonzero(steps).tolist():
        rows[member, : steps[member]] = np.array(histories[member], dtype=np.float64)
    return {"history": rows, "history_steps": steps}


def solutions_of(record: Record) -> SolutionBatch:
    """The inverse of `solution_arrays`."""
    arrays = {
        name: values.reshape(-1, *values.shape[2:]) for name, values in record.items() if name in DESIGN and values.size
    }
    arrays |= {name: np.char.decode(arrays[name], "utf-8", "ignore") for name in TEXT_BYTES if name in arrays}
    members = len(arrays["status"])
    if "layers" in arrays:
        plans = PlanBatch(**{field: arrays[name] for name, field in _PLAN_FIELDS.items() if name in arrays})
    else:
        plans = PlanBatch.of([None] * members)
    histories = None
    if "history_steps" in arrays:
        pairs = zip(arrays.get("history", np.zeros((members, 0, 3))), arrays["history_steps"], strict=True)
        histories = [tuple(rows[:steps].tolist()) for rows, steps in pairs]
    return SolutionBatch(
        plans=plans,
        stream_rates=arrays.get("stream_rates", np.zeros((members, 0))),
        promises={name: arrays[name] for name in sorted(_PROMISES) if name in arrays},
        histories=histories,
        **{name: arrays[name] for name in _SOLVER_FIELDS},
    )
