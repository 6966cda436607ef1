"""A ray-traced scene from above, with its users."""

from collections.abc import Iterator

import numpy as np

from simlink.model.scene_map import reached
from simlink.report.figures.canvas import Chart, Legend, Sheet, sample
from simlink.report.figures.space import NODES, first_drops
from simlink.report.sweep import Sweep
from simlink.storage.results import Results

_INDIRECT = {"marker": "o", "markersize": 4.5, "markerfacecolor": "white", "color": "#0072B2", "linestyle": ""}
_UNREACHED = {"marker": "x", "markersize": 5, "color": "#D55E00", "linestyle": ""}


def with_users(sweep: Sweep, results: Results) -> Iterator[Chart]:
    scene = results.scene_map(sweep.focus[0].case.info.channels) if sweep.focus else None
    if scene is None or not np.isfinite(scene.heights).any():
        return
    drops, sheet = first_drops(sweep, results), Sheet(size=(3.9, 3.9))
    users, first = np.unique(drops.positions["users"].reshape(-1, 3), axis=0, return_index=True)
    gain, heard = drops.gain.max(axis=2).ravel()[first], reached(drops).ravel()[first]
    gain_db = 10 * np.log10(np.where(gain > 0, gain, np.nan))
    sheet.record({"node": "users"}, x_m=users[:, 0], y_m=users[:, 1], z_m=users[:, 2], gain_db=gain_db, reached=heard)

    axes, (x, y), ground = sheet.axes[0], scene.corners.T, np.nanmin(scene.heights)
    top = max(np.nanquantile(scene.heights, 0.99) - ground, 1.0)
    shades = {"cmap": "Greys", "vmin": ground - 0.1 * top, "vmax": ground + 1.6 * top}
    axes.imshow(scene.heights, origin="lower", extent=(*x, *y), interpolation="nearest", **shades)
    legend: Legend = []
    if (gain > 0).any():
        shown = users[gain > 0]
        dots = axes.scatter(shown[:, 0], shown[:, 1], c=gain_db[gain > 0], s=20, edgecolors="white", linewidths=0.4)
        sheet.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Path gain (dB)")
        legend.append(("user", sample(marker="o", linestyle="", color="#21918c")))
    for label, chosen, marks in (
        ("only over the surface", heard & (gain == 0), _INDIRECT),
        ("no ray", ~heard, _UNREACHED),
    ):
        if chosen.any():
            legend.append((label, axes.plot(*users[chosen].T[:2], **marks)[0]))  # type: ignore[arg-type]
    for name in (name for name in ("transmitters", "surface") if name in drops.positions):
        points = drops.positions[name][0]
        legend.append((NODES[name][0], axes.plot(*points.T[:2], linestyle="", **NODES[name][1])[0]))
        sheet.record({"node": name}, x_m=points[:, 0], y_m=points[:, 1], z_m=points[:, 2])
    axes.set(xlim=x, ylim=y, xlabel="x (m)", ylabel="y (m)")
    axes.grid(False)
    sheet.add_legend(legend)
    varies = len({entry.case.info.channels for entry in sweep.entries}) > 1
    caption = (
        f"The users of {f'the first {len(drops)} drops' if len(drops) > 1 else 'one drop'}, with the path gain from "
        "their strongest transmitter. Darker ground and roofs are higher."
    )
    yield Chart("scene", f"The traced scene{sweep.at_focus if varies else ''}", caption, sheet)
