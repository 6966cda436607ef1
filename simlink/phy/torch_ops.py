"""Tensor operations for Sionna 2. `tensorflow_ops` has the same names, and says what they do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sionna.phy import config

Shape = Sequence[int | None]

BOOL, COMPLEX128 = torch.bool, torch.complex128
absolute, broadcast_to, concat, einsum, reshape, stack, where = (
    torch.abs,
    torch.broadcast_to,
    torch.cat,
    torch.einsum,
    torch.reshape,
    torch.stack,
    torch.where,
)
adjoint, cholesky, diagonal, permute = torch.adjoint, torch.linalg.cholesky, torch.linalg.diagonal, torch.permute
at_least, log, log1p, real, sqrt = torch.clamp_min, torch.log, torch.log1p, torch.real, torch.sqrt
least, mean, total = torch.amin, torch.mean, torch.sum
run_as_written = torch.compiler.disable


def warm_up() -> None:
    """PyTorch writes nothing later."""


def has_gpu() -> bool:
    return bool(torch.cuda.is_available())


def placement(device: str | None) -> dict[str, Any]:
    return {"device": device}


def real_type(block: Any) -> Any:
    return block.dtype


def to_numpy(value: Any) -> np.ndarray:
    return value.numpy(force=True) if isinstance(value, torch.Tensor) else np.asarray(value)


def tensor(value: Any, dtype: Any = None, beside: Any = None) -> Any:
    if isinstance(value, torch.Tensor):
        return value.to(dtype=dtype, device=value.device if beside is None else beside.device)
    # A copy, since PyTorch cannot share an array that is read-only or reversed.
    return torch.as_tensor(np.array(value), dtype=dtype, device=(beside if beside is not None else config).device)


def constant_value(value: Any) -> Any:
    return to_numpy(value)


def shape(value: Any) -> list[int | None]:
    return list(value.shape)


lengths = shape


def with_shape(value: Any, known: Shape) -> Any:
    return value


def take(value: Any, indices: np.ndarray) -> Any:
    return value[..., tensor(indices, beside=value)]


def identity_like(matrices: Any) -> Any:
    return torch.diag_embed(torch.ones_like(matrices[..., 0]))


def matvec(matrices: Any, vectors: Any) -> Any:
    return torch.einsum("...ij,...j->...i", matrices, vectors)


def cholesky_solve(root: Any, right: Any) -> Any:
    return torch.cholesky_solve(right, root)


def compiled(block: Callable[..., Any], xla: bool) -> Callable[..., Any]:
    """It stays eager: `torch.compile` needs a C++ compiler, and would run again for every code."""
    return torch.no_grad()(lambda *inputs: block(*map(tensor, inputs)))


def in_xla() -> bool:
    return False


class _WithoutGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, work: Callable[[], Any], on_gradient: Callable[[], Any], *_: Any) -> Any:
        context.on_gradient = on_gradient
        return work()

    @staticmethod
    def backward(context: Any, *_: Any) -> Any:
        return context.on_gradient()


@run_as_written
def call_numpy(
    function: Callable[..., np.ndarray], inputs: list[Any], dtype: Any, known: Shape, on_gradient: Any = None
) -> Any:
    def work() -> Any:
        result = np.ascontiguousarray(function(*map(to_numpy, inputs)))
        return torch.as_tensor(result, dtype=dtype, device=inputs[0].device)

    return work() if on_gradient is None else _WithoutGradient.apply(work, on_gradient, *inputs)


def generator_state() -> np.ndarray:
    return config.torch_rng("cpu").get_state().numpy()


def restore_generator(state: np.ndarray) -> None:
    config.torch_rng("cpu").set_state(torch.from_numpy(state))


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Everything runs on the CPU meanwhile, so that a seed gives the same channels with a GPU and without."""
    saved, device = generator_state(), config.device
    config.device = "cpu"
    config.torch_rng().manual_seed(int(rng.integers(2**62)))
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            yield
    finally:
        restore_generator(saved)
        config.device = device


def uniform(size: Sequence[int], bound: float) -> np.ndarray:
    return torch.rand(size, dtype=torch.float64, generator=config.torch_rng("cpu")).numpy() * 2 * bound - bound
