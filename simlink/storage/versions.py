"""The software that a file was written with."""

from contextlib import suppress
from importlib import metadata

_PACKAGES = ("numpy", "h5py", "sionna-no-rt", "sionna", "sionna-rt", "tensorflow", "torch")
_OWN_DISTRIBUTIONS = ("simlink-torch", "simlink")


def package_versions() -> dict[str, str]:
    """The versions of the packages that a channel depends on."""
    versions = {}
    for name in (*_OWN_DISTRIBUTIONS, *_PACKAGES):
        with suppress(metadata.PackageNotFoundError):
            versions["simlink" if name in _OWN_DISTRIBUTIONS else name] = metadata.version(name)
    return versions
