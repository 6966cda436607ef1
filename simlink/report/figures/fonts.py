"""The fonts of the figures: Matplotlib's own, then installed ones for Chinese, Japanese and Korean."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from fontTools import subset
from matplotlib import font_manager, ft2font

FONT = "DejaVu Sans"
_SAMPLES = ("设计速率", "傳輸", "レートの", "속도")
_LEAST_BYTES = 2**20
"""No smaller font holds these scripts, and there may be thousands to open."""


@contextmanager
def embedding_glyphs_only() -> Iterator[None]:
    """A PDF places every glyph itself. Subsetting a font's layout tables as well would double a figure's time."""
    dropped, layout = getattr(subset.Options, "_drop_tables_default", []), ["GPOS", "GSUB", "GDEF", "MATH"]
    dropped += layout
    try:
        yield
    finally:
        del dropped[-len(layout) :]


@cache
def families() -> dict[str, frozenset[int]]:
    """The characters of each font, in the order in which they are tried."""
    found = {FONT: frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())}
    fonts = sorted(_large_fonts(), key=_preference)
    for sample in _SAMPLES:
        if not any(set(map(ord, sample)) <= glyphs for glyphs in found.values()):
            font = next((font for font in fonts if all(font.get_char_index(ord(letter)) for letter in sample)), None)
            if font:
                # Matplotlib's list of fonts is as old as its first use.
                font_manager.fontManager.addfont(os.fsdecode(font.fname))
                found[font.family_name] = frozenset(font.get_charmap())
    return found


def can_draw(letter: str) -> bool:
    return any(ord(letter) in glyphs for glyphs in families().values())


def _large_fonts() -> list[ft2font.FT2Font]:
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError, ValueError):
            if Path(path).stat().st_size >= _LEAST_BYTES and (font := ft2font.FT2Font(path)).scalable:
                # The font of last resort has a box for every character.
                fonts += [font] * ("resort" not in font.family_name.lower())
    return fonts


def _preference(font: ft2font.FT2Font) -> tuple[bool, ...]:
    name = font.family_name.lower()
    return font.style_name not in ("Regular", "Book", "Normal"), "serif" in name, "mono" in name, "unifont" in name
