"""report.html, with its figures."""

import base64
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import rcParams

from simlink.report import page_tables as columns
from simlink.report.figures import errors, objectives, radio, rates, scene, sensing, space, time
from simlink.report.figures.canvas import Chart
from simlink.report.figures.fonts import can_draw
from simlink.report.figures.style import Style, house_style, in_use, look
from simlink.report.files import own_folder, replace_file
from simlink.report.findings import findings, goals_of
from simlink.report.page_tables import Table, tabulate
from simlink.report.summary import Summary
from simlink.report.sweep import MAX_DESIGNS, Sweep, grouped
from simlink.report.tables import as_text
from simlink.scenario.bundled import first_comment
from simlink.scenario.keys import TOGETHER, flattened
from simlink.storage.results import Results

_PIXELS_PER_INCH, _COLUMN_PIXELS_PER_INCH = 104, 136
_MAX_VALUE_LENGTH = 2000


@dataclass(frozen=True)
class Picture:
    """A saved chart. width: on the page, in CSS pixels. png: in base 64."""

    name: str
    title: str
    caption: str
    width: int
    png: str


@dataclass(frozen=True)
class Section:
    title: str
    pictures: list[Picture]
    tables: list[Table]


def write_page(results: Results, summary: Summary, folder: Path, style: Style | None = None) -> None:
    """Write report.html, and each figure as PNG, PDF and CSV under figures/."""
    sweep = Sweep.of(results, summary)
    with house_style(style):
        save = partial(_saved, folder=own_folder(folder / "figures"))
        sections = _goal_first(drawn_sections(results, summary, sweep, save), sweep)
        colours = {design: look(number).color for design, number in sweep.designs.items()}
    notes = list(summary.notes)
    if len(sweep.designs) > MAX_DESIGNS:
        notes.append(f"The figures show the first {MAX_DESIGNS} of {len(sweep.designs)} designs.")
    if not all(can_draw(letter) for name in sweep.designs for letter in name if letter.isalpha()):
        notes.append(
            "No installed font has all letters of the designs' names, so the figures give their codes. For Chinese, "
            "Japanese and Korean, install a font such as Noto Sans CJK and run simlink report again."
        )
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        name=summary.name,
        about=first_comment(results.scenario_text),
        facts=_facts(results, summary),
        findings=findings(sweep),
        notes=notes,
        finished=bool(summary.rows),
        sections=[section for section in sections if section.pictures or section.tables],
        colours=colours,
        designs=_designs(results),
        settings=_settings(results.scenario),
        scenario_text=results.scenario_text,
        versions=results.versions,
    )
    replace_file(folder / "report.html", page.encode(errors="replace"))


def drawn_sections(
    results: Results, summary: Summary, whole: Sweep, keep: Callable[[Chart], Picture | None]
) -> list[Section]:
    """keep: gets each chart as it is drawn, and gives its picture if the page is to show one."""
    sweep = whole.where(lambda entry: whole.designs[entry.design] < MAX_DESIGNS)
    following = results.scenario["sweep"].get(TOGETHER, [])[1:]
    keys = [*whole.values, *(key for key in following if all(key in row for row in summary.users))]
    table = partial(tabulate, rows=summary.rows, swept=keys)

    def pictures(*charts: Iterable[Chart]) -> list[Picture]:
        return list(filter(None, map(keep, chain(*charts))))

    return [
        Section(
            "Throughput",
            pictures(rates.throughput(sweep), rates.rate_region(sweep)),
            table("Throughput in bit per channel use, summed over users", columns.THROUGHPUT, folded=False),
        ),
        Section(
            "Errors",
            pictures(errors.overall(sweep), errors.by_user(sweep), errors.by_stream(sweep), errors.sinr(sweep)),
            table("Every user", columns.USERS, rows=summary.users, source="users.csv")
            + table("Every stream at every user", columns.STREAMS, rows=summary.streams, source="streams.csv"),
        ),
        Section(
            "Over time",
            pictures(
                time.against_speed(sweep), time.slot_by_slot(sweep), time.user_distribution(sweep), time.harq(sweep)
            ),
            table(
                "Retransmissions and fairness",
                columns.TIME,
                rows=[e.row for e in whole.entries if e.case.info.timetable],
            ),
        ),
        Section(
            "The gap",
            pictures(rates.waterfall(sweep), rates.paired_gain(sweep)),
            table("The losses at every point, in bit per channel use", columns.WATERFALL)
            + table("Paired gain over the first design, in bit per channel use", columns.GAIN),
        ),
        Section(
            "Optimisation",
            pictures(
                objectives.optimality(sweep),
                objectives.values(sweep),
                objectives.other_goals(sweep),
                objectives.convergence(sweep),
                objectives.solvers(sweep),
            ),
            table("Objectives and solvers", columns.SOLVERS)
            + table("Other goals, as optimised and as measured", columns.GOALS),
        ),
        Section("Sensing", pictures(sensing.charts(sweep)), table("Sensing error", columns.SENSING)),
        Section("Radio", pictures(radio.impairments(sweep)), table("The radio at every point", columns.RADIO)),
        Section("Geometry", pictures(scene.with_users(sweep, results), space.geometry(sweep, results)), []),
    ]


def _goal_first(sections: list[Section], sweep: Sweep) -> list[Section]:
    """Move the figures of the scenario's own objective to the front."""
    goal = goals_of(sweep)[0]
    pictures = {picture.name: picture for section in sections for picture in section.pictures}
    leading = [pictures[name] for name in goal.figures if name in pictures]
    rest = [replace(each, pictures=[one for one in each.pictures if one not in leading]) for each in sections]
    if goal.key in ("throughput", "weighted"):
        return [replace(rest[0], pictures=leading + rest[0].pictures), *rest[1:]]
    return [Section(goal.words.capitalize(), leading, []), *rest]


def _saved(chart: Chart, folder: Path) -> Picture:
    files = chart.sheet.files()
    for kind, content in files.items():
        replace_file(folder / f"{chart.name}.{kind}", content)
    (pixels,) = struct.unpack_from(">I", files["png"], 16)
    dpi = rcParams["savefig.dpi"] if rcParams["savefig.dpi"] != "figure" else chart.sheet.figure.dpi
    width = round(pixels / dpi * (_COLUMN_PIXELS_PER_INCH if in_use().column else _PIXELS_PER_INCH))
    return Picture(chart.name, chart.title, chart.caption, width, base64.b64encode(files["png"]).decode())


def _distinct(values: Iterable[Any], most: int = 6) -> str:
    texts = list(dict.fromkeys(map(as_text, values)))
    return ", ".join(texts if len(texts) <= most else [*texts[:2], "…", texts[-1]])


def _facts(results: Results, summary: Summary) -> dict[str, str]:
    infos = [case.info for case in results.cases]
    facts = {
        "users": _distinct(info.shape[0] for info in infos),
        "transmit antennas": _distinct(info.shape[3] for info in infos),
        "receive antennas": _distinct(info.shape[2] for info in infos),
        "drops per point": _distinct(sorted(case.drops for case in results.cases)),
        "code": _distinct(info.link["code"] for info in infos),
        "blocks decoded": f"{sum(line['blocks'] for line in summary.streams):,}",
    }
    model = dict(flattened(results.scenario)).get("channel.model")
    return facts if model is None else {"channel": as_text(model)} | facts


def _designs(results: Results) -> dict[str, list[str]]:
    """Each design's problem, method, code, block length and kernels."""
    return {
        design: [
            _distinct(info.problem["family"] for info in infos),
            _distinct(f"{info.method} ({info.variant})" if info.variant else info.method for info in infos),
            *(_distinct(info.link[key] for info in infos) for key in ("code", "symbols", "kernels")),
        ]
        for design, infos in grouped((case.info for case in results.cases), lambda info: info.design).items()
    }


def _settings(scenario: dict[str, Any]) -> list[str]:
    """The tables of the scenario after overrides, laid out like its file."""

    def lines(table: dict[str, Any]) -> str:
        texts = {key: f'"{value}"' if isinstance(value, str) else as_text(value) for key, value in flattened(table)}
        return "\n".join(
            f"{key} = {text[:_MAX_VALUE_LENGTH]}{' …' * (len(text) > _MAX_VALUE_LENGTH)}" for key, text in texts.items()
        )

    tables = {key: value for key, value in scenario.items() if isinstance(value, dict)}
    parts = [lines({key: value for key, value in scenario.items() if key not in (*tables, "design")})]
    parts += [f"[{key}]\n{lines(table)}" for key, table in tables.items() if table]
    parts += [f"[[design]]\n{lines(design)}" for design in scenario.get("design", [])]
    return parts
