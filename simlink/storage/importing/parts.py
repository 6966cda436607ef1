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
POLAR = MAGNITUDES | DECIBELS | PHASES
_LONG_POLAR = "|".join(sorted((word for word in POLAR if word.isalpha() and len(word) > 2), key=len, reverse=True))


def words_of(name: str) -> tuple[str, ...]:
    """The words, numbers and signs of a name in lower case: `h1PhaseDeg` has four."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB(m|FS)?", r" db\1 ", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+|[|°∠]", spaced.lower()))


def polar_words(name: str) -> tuple[str, ...]:
    """As `words_of`, but a run such as "hmag" or "phaseh" is split after or before its one letter."""
    words: list[str] = []
    for word in words_of(name):
        run = None if word in POLAR else re.fullmatch(rf"([hgs])({_LONG_POLAR})|({_LONG_POLAR})([hg])", word)
        words += filter(None, run.groups()) if run else [word]
    return tuple(words)


def speaks_of_polar(text: str) -> bool:
    """Whether a name or a title has a word for a magnitude or a phase."""
    return bool((MAGNITUDES - {"|"} | _ANGLES | {"polar"}) & set(words_of(text)))


def imaginary_names(name: str) -> set[tuple[str, ...]]:
    """The words of what the imaginary part may be called, if this is the name of a real part."""
    words, names = words_of(name.lower()), set()
    for real, imaginary in COMPLEX_PARTS:
        # A word such as "hre" may end in its part, or begin with it.
        pattern = rf"^{real}$" if len(real) == 1 else rf"^{real}|{real}$"
        changed = tuple(re.sub(pattern, imaginary, word) for word in words)
        names |= {changed, *((*words[:place], word, *words[place + 1 :]) for place, word in enumerate(changed))}
    return names - {words}


def check_part_names(first: str, second: str, form: str | None) -> None:
    """Refuse two arrays as the parts of one, if their names say that they are something else."""
    own = [{*polar_words(one)} - {*polar_words(other)} for one, other in ((first, second), (second, first))]
    if words_of(first.lower()) in imaginary_names(second) or (PHASES & own[0] and not PHASES & own[1]):
        raise StorageError(f"{first} comes before {second}; name the real part or the magnitude first")
    if form is None and POLAR & (own[0] | own[1]):
        raise StorageError(f"{first} and {second} seem to hold magnitudes and phases; {ASK_FORM}")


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
