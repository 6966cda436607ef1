"""The scenarios that ship with simlink."""

from pathlib import Path

# A wheel carries them inside the package; a checkout keeps them at its top level.
_PLACES = (Path(__file__).parent / "scenarios", Path(__file__).parents[2] / "scenarios")


def bundled_scenarios() -> dict[str, Path]:
    """Their files, by name."""
    folder = next((place for place in _PLACES if place.is_dir()), _PLACES[0])
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def first_comment(text: str) -> str:
    """The comment that opens a scenario, as one line."""
    words = []
    for line in text.lstrip().splitlines():
        if not line.startswith("#") or not line.strip("# "):
            break
        words.append(line.strip("# "))
    return " ".join(words)
