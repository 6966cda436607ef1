"""The names and axes of the arrays that `Channels` holds. Each starts with the drop axis."""

LINKS = {
    "h": ("receiver", "transmitter", "rx_antenna", "tx_antenna"),
    "to_surface": ("element", "tx_antenna"),
    "from_surface": ("receiver", "rx_antenna", "element"),
}
"""The axes of each link at one time and frequency: the nodes that it joins, then a matrix."""

AXES = {name: ("drop", "subcarrier", *axes) for name, axes in LINKS.items()} | {
    "gain": ("drop", "receiver", "transmitter")
}
POSITION_AXES = ("drop", "node", "xyz")
GROUPS = ("positions", "motion", "statistics")

OWN_AXES = ("ray", "path", "mode", "row_mode", "column_mode")
"""Axes whose length may differ from link to link."""
COMPLEX_ARRAYS = (*LINKS, "amplitudes", "series", "mean", "scale", "modes")


def _described_axes() -> dict[str, tuple[str, ...]]:
    table: dict[str, tuple[str, ...]] = {
        "motion/doppler_hz": ("receiver",),
        "motion/frequencies": ("subcarrier",),
        "motion/slot_s": (),
        "motion/first_slot": (),
        "statistics/frequencies": ("subcarrier",),
    }
    for link, (*nodes, row, column) in LINKS.items():
        table |= {
            f"motion/{link}/amplitudes": (*nodes, "ray", row, column),
            f"motion/{link}/cosines": (*nodes, "ray"),
            f"motion/{link}/delays": (*nodes, "ray"),
            f"motion/{link}/series": ("slot", "subcarrier", *nodes, row, column),
            f"statistics/{link}/mean": (*nodes, row, column),
            f"statistics/{link}/scale": (*nodes, row, column),
            f"statistics/{link}/row_root": (row, "row_mode"),
            f"statistics/{link}/column_root": ("column_mode", column),
            f"statistics/{link}/user_correlation": (),
            f"statistics/{link}/path_powers": ("path",),
            f"statistics/{link}/modes": (*nodes, "path", "mode", row, column),
            f"statistics/{link}/delays": (*nodes, "path"),
        }
    return {name: ("drop", *axes) for name, axes in table.items()}


DESCRIBED_AXES = _described_axes()
"""What `simlink.model.motion` and `simlink.model.scattering` keep about a link."""
_ALL_AXES = AXES | DESCRIBED_AXES


def axes_of(name: str) -> tuple[str, ...]:
    """The axes of one of `Channels.arrays`."""
    return _ALL_AXES.get(name, POSITION_AXES)
