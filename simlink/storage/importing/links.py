"""One link of a channel, taken from a file's variables as the user describes it."""

from dataclasses import dataclass

import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import AXES
from simlink.storage.importing.axes import arrange, short_names
from simlink.storage.importing.variables import Variables, choose, join_parts, listing


@dataclass(frozen=True)
class Link:
    """Where a link is in a file.

    variable: its name; for the direct link, None takes the file's only array.
    axes: such as "tx,user,drop"; None works only if the file names them.
    imaginary: a second variable with the imaginary part.
    conjugate: the file follows `y = h^H x`, so its entries are conjugated.
    """

    variable: str | None = None
    axes: str | None = None
    imaginary: str | None = None
    conjugate: bool = False

    def __str__(self) -> str:
        name = (self.variable or "the only array") + (f" + j {self.imaginary}" if self.imaginary else "")
        return f"{name} as [{self.axes or 'its own axes'}], " + ("conjugated" if self.conjugate else "not conjugated")


def read_link(variables: Variables, link: Link, role: str, power_gains: bool | None) -> np.ndarray:
    """The link with the axes of `role`, one of the arrays of `Channels`, in the file's own number type."""
    prefix = "--" if role == "h" else f"--{role.replace('_', '-')}-"
    name = choose(variables, link.variable)
    variable = variables[name]
    axes = link.axes or variable.axes
    if axes is None:
        raise StorageError(
            f"say what the axes of {name} {variable.shape} are with {prefix}axes: a name for each, in order, joined "
            f"by commas, from {short_names(AXES[role])}. Flattened axes are written like drop*user=2, and real and "
            f"imaginary parts side by side like tx*part. {listing(variables)}"
        )
    values = variable.read()
    if link.imaginary is not None:
        other = variables[choose(variables, link.imaginary)]
        if other is variable or other.shape != variable.shape or "c" in (variable.dtype.kind, other.dtype.kind):
            raise StorageError(
                f"{name} and {link.imaginary} must be two real arrays of one shape. {listing(variables)}"
            )
        values = join_parts(values, other.read())
    try:
        values = arrange(values, axes, AXES[role], trimmed=variable.trimmed)
    except StorageError as error:
        raise StorageError(f"{prefix}axes of {name}: {error}") from None
    if values.dtype.kind != "c" and power_gains is None:
        raise StorageError(
            f"{name} is real: say --power-gains if it holds |h|^2 or --amplitudes if it holds h. If it has an "
            f"imaginary part, give {prefix}imaginary or a part axis. {listing(variables)}"
        )
    if power_gains:
        return _amplitudes(name, values)
    return values.conj() if link.conjugate else values


def _amplitudes(name: str, gains: np.ndarray) -> np.ndarray:
    if (gains.dtype.kind == "c" and gains.imag.any()) or (gains.real < 0).any():
        raise StorageError(f"{name} has complex or negative values, so they are not linear power gains")
    if gains.shape[-2:] != (1, 1):
        raise StorageError(
            "power gains have no phases, so they describe only single-antenna links; "
            "name the axes receiver and transmitter, not rx and tx"
        )
    return np.sqrt(gains.real, dtype=float)
