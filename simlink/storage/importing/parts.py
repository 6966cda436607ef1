"""Complex numbers that a file stores as two real ones."""

import re
from collections.abc import Sequence

import numpy as np

from simlink.errors import StorageError

COMPLEX_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
FORMS = ("real-imag", "mag-deg", "mag-rad", "db-deg", "db-rad")
"""What the two numbers mean: real and imaginary parts, or |h| or 20 log10 |h| with a phase in degrees or radians."""
ASK_FORM = f"say what each pair of numbers is with --parts: {', '.join(FORMS)}"

DEGREES = {"deg", "degs", "degree", "degrees", "°"}
RADIANS = {"rad", "rads", "radian", "radians"}
DECIBELS = {"db", "dbm", "dbfs", "logmag"}
MAGNITUDES = {"mag", "magn", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "betrag", "|", "幅度", "幅值"}
_ANGLES = {"phase", "phases", "ph", "pha", "phs", "angle", "ang", "arg", "argument", "fase", "相位"}
PHASES = {*_ANGLES, "phi", "theta", "φ", "θ", "∠", *DEGREES, *RADIANS}


def words_of(name: str) -> tuple[str, ...]:
    """The words, numbers and signs of a name in lower case: `h1PhaseDeg` has four."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB(m|FS)?", r" db\1 ", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+|[|°∠]", spaced.lower()))


def speaks_of_polar(text: str) -> bool:
    """Whether a name or a title has a word for a magnitude or a phase."""
    return bool((MAGNITUDES - {"|"} | _ANGLES | {"polar"}) & set(words_of(text)))


def complex_parts(names: Sequence[str]) -> tuple[str, str] | None:
    """(real, imaginary), if those two are all the names."""
    spelling = {name.lower(): name for name in names}
    for real, imaginary in COMPLEX_PARTS:
        if len(names) == 2 and set(spelling) == {real, imaginary}:
            return spelling[real], spelling[imaginary]
    return None


def check_form(form: str | None) -> None:
    if form not in (None, *FORMS):
        raise StorageError(f'--parts is one of {", ".join(FORMS)}, not "{form}"')


def join_parts(first: np.ndarray, second: np.ndarray, form: str | None = "real-imag") -> np.ndarray:
    """Complex values. With no `form` these are real and imaginary parts, unless they look like something else."""
    if form is None and _looks_polar(first, second):
        raise StorageError(f"the values look like magnitudes and phases; {ASK_FORM}")
    if form in (None, "real-imag"):
        values = first.astype(complex)
        values.imag = second
        return values
    scale, unit = str(form).split("-")
    if scale == "mag" and (first < 0).any():
        raise StorageError(f"some magnitudes are negative; if they are in dB, give --parts db-{unit}")
    with np.errstate(all="ignore"):
        magnitude = 10 ** (first.astype(float) / 20) if scale == "db" else first
        return magnitude * np.exp(1j * (np.pi / 180 if unit == "deg" else 1) * second.astype(float))


def _looks_polar(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the first parts keep one sign while the second go round a circle, which fading seldom does."""
    finite = np.isfinite(first) & np.isfinite(second)
    first, second = first[finite].astype(float), second[finite].astype(float)
    if not first.any() or (first.min() < 0 < first.max()) or np.abs(second).max() > 360:
        return False
    span, largest = np.ptp(second), np.abs(second).max()
    if largest > 2 * np.pi + 0.01:
        return bool(largest > 10 * np.abs(first).max() or (first.size >= 6 and span > 180))
    return bool(first.size >= 12 and span > np.pi)
