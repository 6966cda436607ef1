"""Where the users, base stations and surfaces stand."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simlink.model.channels import Channels, batches_of, drop_entries
from simlink.report.figures.canvas import Chart, Legend, Sheet, sample
from simlink.report.sweep import Sweep
from simlink.storage.results import Results

_MAX_POSITIONS = 600
NODES: dict[str, tuple[str, dict[str, Any]]] = {
    "users": ("users", {"marker": "o", "markersize": 3.8, "color": "#777777", "markeredgewidth": 0}),
    "surface": ("surface", {"marker": "s", "markersize": 8, "markerfacecolor": "white", "color": "black"}),
    "transmitters": ("base station", {"marker": "^", "markersize": 9, "color": "black"}),
}


def first_drops(sweep: Sweep, results: Results) -> Channels:
    """As many of those at the sweep's focus as a map can show."""
    info, sizes = sweep.focus[0].case.info, results.channel_sizes(sweep.focus[0].case.info.channels)
    wanted = range(min(sweep.focus[0].case.drops, max(_MAX_POSITIONS // info.shape[0], 1)))
    # The channels come with the positions, so a single batch bounds the memory.
    drops = next(batches_of(wanted, drop_entries(info.shape, sizes.get("element", 0), sizes["subcarrier"]) // 8 + 1))
    return results.channels(info.channels, drops).collapsed()


def geometry(sweep: Sweep, results: Results) -> Iterator[Chart]:
    if not sweep.focus:
        return
    drops = first_drops(sweep, results)
    stored = drops.positions
    places = {name: np.unique(stored[name].reshape(-1, 3), axis=0) for name in NODES if name in stored}
    if not places:
        return
    views = {"From above": np.vstack(list(places.values()))}
    near = [places[name] for name in ("users", "surface") if name in places]
    if near and 0 < 4 * _extent(np.vstack(near)) < _extent(views["From above"]):
        views["Around the users"] = np.vstack(near)
    sheet = Sheet(len(views), size=(3.6, 2.7), gap=(0.8, 0))
    sheet.set_titles(views if len(views) > 1 else [""])
    for axes, shown in zip(sheet.axes, views.values(), strict=True):
        for name, points in places.items():
            axes.plot(*points.T[:2], linestyle="", **NODES[name][1])
        low, high = shown.min(axis=0)[:2], shown.max(axis=0)[:2]
        shape = np.array([3.6, 2.7])
        half = 0.56 * shape * (((high - low) / shape).max() or 1)
        x, y = np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half])
        axes.set(xlim=x, ylim=y, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    for name, points in places.items():
        sheet.record({"node": name}, x_m=points[:, 0], y_m=points[:, 1], z_m=points[:, 2])
    legend: Legend = [
        (f"{NODES[name][0]}, {_heights(points)} m high", sample(linestyle="", **NODES[name][1]))
        for name, points in reversed(places.items())
    ]
    sheet.add_legend(legend)
    varies = len({entry.case.info.channels for entry in sweep.entries}) > 1
    caption = f"The positions in the first {len(drops)} drops, to scale." if len(drops) > 1 else "One drop, to scale."
    yield Chart("geometry", f"Geometry{sweep.at_focus if varies else ''}", caption, sheet)


def _extent(points: np.ndarray) -> float:
    return float(np.ptp(points[:, :2], axis=0).max())


def _heights(points: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{height:.3g}" for height in (points[:, 2].min(), points[:, 2].max())))
