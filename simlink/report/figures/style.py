"""How figures look: on the page, in a column of a paper, and with the user's Matplotlib settings on top."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import colors, rcsetup
from matplotlib import style as sheets

from simlink.errors import ScenarioError
from simlink.report.figures.fonts import families

StyleSource = str | PathLike[str] | Mapping[str, Any]

INK = "#333333"
COLUMN_INCHES = 3.5
MAX_STYLE_BYTES = 2**20

# Okabe and Ito's colours, then some of Paul Tol's: both sets stay apart under colour blindness.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#888888", "#44AA99"),
)
_GREY_SAFE = tuple(_COLOURS[place] for place in (6, 1, 5, 9, 4, 2, 7, 3, 0, 8, 10, 11))
"""Neighbours differ in lightness."""
_MARKERS = "os^DvPX<>p*h"
_HATCHES = ("", "////", "\\\\\\\\", "xxxx", "....", "----", "||||", "++++")
_DASHES = ("-", "--", ":", "-.")
_PAGE = {
    "font.size": 9,
    "text.hinting": "no_hinting",
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.edgecolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 200,
}
_COLUMN = {
    **dict.fromkeys(("font.size", "axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 8),
    "axes.edgecolor": "black",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "hatch.linewidth": 0.5,
    "legend.columnspacing": 1.0,
    "savefig.dpi": 600,
}
_KEPT = {
    # Users' names stay text, and never reach LaTeX.
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_NOT_OF_A_STYLE = ("backend", "interactive", "figure.hooks", "path.effects", "pgf.", "webagg.")


@dataclass(frozen=True)
class Style:
    """column: whether figures fill one column of a paper. settings: the user's own, by Matplotlib's names."""

    column: bool = False
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def colours(self) -> Sequence[Any]:
        cycle = self.settings.get("axes.prop_cycle")
        return (cycle and cycle.by_key().get("color")) or (_GREY_SAFE if self.column else _COLOURS)


_IN_USE: ContextVar[Style] = ContextVar("style")


def in_use() -> Style:
    return _IN_USE.get(Style())


@contextmanager
def house_style(style: Style | None = None) -> Iterator[None]:
    """Figures are made and saved inside this. It restores the caller's Matplotlib settings."""
    style = style or Style()
    own = _PAGE | _COLUMN | {"font.family": ["STIXGeneral"]} if style.column else _PAGE | {"font.family": []}
    settings: dict[Any, Any] = own | style.settings | _KEPT
    settings["font.family"] = [*settings["font.family"], *families()]
    token = _IN_USE.set(style)
    try:
        with sheets.context(["default", settings]):
            yield
    finally:
        _IN_USE.reset(token)


def style_of(sources: StyleSource | Sequence[StyleSource] | None) -> Style:
    """Each source is `ieee`, `matplotlibrc`, one of Matplotlib's styles, a file or a dictionary. The last wins."""
    listed = [sources] if isinstance(sources, str | PathLike | Mapping) else list(sources or ())
    settings: Any = matplotlib.RcParams()
    for source in (each for each in listed if each != "ieee"):
        for key, value in _settings(source).items():
            if str(key).startswith(_NOT_OF_A_STYLE):
                continue
            try:
                settings[key] = _colour_cycle(value) if key == "axes.prop_cycle" and isinstance(value, str) else value
            except (KeyError, ValueError, TypeError) as error:
                reason = "Matplotlib has no such setting" if isinstance(error, KeyError) else error
                raise ScenarioError(f"style {'' if isinstance(source, Mapping) else source}: {key}: {reason}") from None
    return Style("ieee" in listed, dict(settings))


def _settings(source: StyleSource) -> Mapping[Any, Any]:
    if isinstance(source, Mapping):
        return source
    if source == "matplotlibrc" and not Path(source).is_file():
        current, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
        keys = (key for key in current if not key.startswith(_NOT_OF_A_STYLE))
        return {key: current[key] for key in keys if current[key] != defaults[key]}
    if isinstance(source, str) and source in sheets.available:
        return sheets.library[source]
    if not Path(source).is_file():
        raise ScenarioError(
            f'style: "{source}" is no file. Use ieee, matplotlibrc, a .mplstyle file, or a style of Matplotlib such as '
            "grayscale"
        )
    return _style_file(Path(source))


def _style_file(path: Path) -> dict[str, str]:
    """Matplotlib's own reader would evaluate the colour cycle, and only log a wrong line."""
    try:
        if path.stat().st_size > MAX_STYLE_BYTES:
            raise ScenarioError(f"style {path}: it is larger than {MAX_STYLE_BYTES:,} bytes")
        content = path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"style {path}: {error.strerror}") from None
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    settings = {}
    for number, line in enumerate(text.splitlines(), 1):
        without_comment = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: found[1] or "", line)
        key, colon, value = map(str.strip, without_comment.partition(":"))
        if key and not colon:
            raise ScenarioError(f'style {path}, line {number}: expected "key: value"')
        if key:
            settings[key] = value.removeprefix('"').removesuffix('"')
    return settings


def _colour_cycle(text: str) -> Any:
    """The colours of a text such as `cycler('color', ['k', '1f77b4'])`."""
    listed = re.search(r"""\b(?:color|c)['"]?\s*[,=]\s*(\[[^\]]*\]|'[a-z]+'|"[a-z]+")""", text)
    names = re.findall(r"""['"]([^'"]+)['"]""", listed[1]) if listed else []
    if not listed or not names:
        raise ValueError("expected a list of colours, such as cycler('color', ['k', 'r'])")
    names = names if listed[1].startswith("[") else list(names[0])
    hexadecimal = (f"#{name}" if re.fullmatch("[0-9a-fA-F]{6}|[0-9a-fA-F]{8}", name) else name for name in names)
    return rcsetup.cycler("color", [colors.to_hex(name) for name in hexadecimal])


class Look(NamedTuple):
    color: str
    marker: str
    markersize: float


def look(number: int) -> Look:
    """A design's colour and marker. When the colours repeat, they come with other markers."""
    style = in_use()
    colour = colors.to_hex(style.colours[number % len(style.colours)])
    # The first is drawn first, and larger, so that it shows behind a design with the same results.
    size = (4.3 if number else 6.3) * (0.85 if style.column else 1)
    return Look(colour, _MARKERS[(number + number // 12) % 12], size)


def hatch(number: int) -> str:
    """Of a design's bars. In print they cannot rely on colour."""
    return _HATCHES[number % len(_HATCHES)] if in_use().column else ""


def dashes(number: int) -> str:
    """Of a design's line that has no markers."""
    return _DASHES[number % len(_DASHES)] if in_use().column else "-"
