"""Solutions as plain arrays, and back."""

import numpy as np

from precoders import InvalidPlan, Plan, Solution, Status, Stream
from simlink.storage.results_layout import Record, padded_stack

TEXT_BYTES = {"status": 12, "message": 240, "stream_names": 80}


def _text(name: str, value: str | list[str]) -> np.ndarray:
    return np.char.encode(np.asarray(value), "utf-8", "replace").astype(f"S{TEXT_BYTES[name]}")


def decoded(text: bytes) -> str:
    return text.decode(errors="ignore")


def solution_arrays(solution: Solution) -> Record:
    """One subband's part of a record."""
    arrays = {
        "status": _text("status", Status(solution.status).value),
        "message": _text("message", str(solution.message)),
        "value": np.array(float(solution.value)),
        "bound": np.array(np.nan if solution.bound is None else float(solution.bound)),
        "iterations": np.array(int(solution.iterations), np.int64),
        "seconds": np.array(solution.seconds, float),
    }
    if (plan := solution.plan) is None:
        return arrays
    if not all(0 < len(stream.name.encode()) <= TEXT_BYTES["stream_names"] for stream in plan.streams):
        raise InvalidPlan(f"a stream's name must have from 1 to {TEXT_BYTES['stream_names']} bytes of UTF-8")
    steps = np.zeros((len(plan.streams), plan.users), np.int32)
    for receiver, order in enumerate(plan.decoding_order):
        steps[list(order), receiver] = np.arange(1, len(order) + 1)
    arrays |= {
        "stream_names": _text("stream_names", [stream.name for stream in plan.streams]),
        "precoders": padded_stack([stream.precoder for stream in plan.streams]),
        "layers": np.array([stream.layers for stream in plan.streams], np.int32),
        "transmitter": np.array([stream.transmitter for stream in plan.streams], np.int32),
        "shares": plan.shares,
        "decoding_step": steps,
    }
    return arrays if plan.ris is None else arrays | {"ris": plan.ris}


def solutions_of(record: Record) -> list[Solution]:
    """The solution of each subband of a drop's record, without its history."""
    return [
        Solution(
            _plan_of(record, subband),
            Status(decoded(status)),
            bound=None if np.isnan(bound := float(record["bound"][subband])) else bound,
            iterations=int(record["iterations"][subband]),
            message=decoded(record["message"][subband]),
            value=float(record["value"][subband]),
            seconds=float(record["seconds"][subband]),
        )
        for subband, status in enumerate(record["status"])
    ]


def plans_of(record: Record) -> tuple[list[Plan], np.ndarray]:
    """A drop's plans, one a subband or none at all, and their promised rates [subband, stream] without the padding."""
    plans = [solution.plan for solution in solutions_of(record) if solution.plan is not None]
    return plans, record["stream_rates"][:, : len(plans[0].streams)] if plans else np.zeros((0, 0))


def _plan_of(record: Record, subband: int) -> Plan | None:
    if "layers" not in record or not record["layers"][subband].any():
        return None
    names, precoders, layers, transmitters, shares, steps = (
        record[name][subband]
        for name in ("stream_names", "precoders", "layers", "transmitter", "shares", "decoding_step")
    )
    streams = [
        Stream(decoded(names[index]), precoders[index, :, : layers[index]], shares[index], int(transmitters[index]))
        for index in np.flatnonzero(layers)
    ]
    orders = [[stream for stream in np.argsort(column) if column[stream]] for column in steps.T]
    return Plan(streams, orders, record["ris"][subband] if "ris" in record else None)
