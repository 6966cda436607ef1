"""Measure the thresholds of the link's codes by sending bits over Gaussian noise. A stopped run resumes."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from rich.progress import track

from simlink.link.calibration.studies import STUDIES
from simlink.link.calibration.tables import FOLDER, Table
from simlink.link.calibration.thresholds import fit
from simlink.randomness import generator


def extend(table: Table, name: str, formats: int, path: Path) -> None:
    """Measure the formats that the table lacks. Each has its own random stream, so resuming changes nothing."""
    study = STUDIES[name]
    for index in track(range(len(table.rows), formats), description=name):
        mcs = study.format(index)
        estimates = study.measure(mcs, generator(table.seed, index, name))
        numbers = [round(number, 3) for estimate in estimates.values() for number in (estimate.value, estimate.error)]
        table.quantities = list(estimates)
        table.rows.append([mcs.bits_per_symbol, mcs.info_bits, mcs.symbols, *numbers])
        table.write(path)
    fit(table, name)
    table.write(path)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m simlink.link.calibration", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help=f"folder for the tables; simlink reads {FOLDER}")
    parser.add_argument("--study", action="append", choices=list(STUDIES), help="only this study; may be repeated")
    parser.add_argument("--formats", type=int, help="formats in each study, instead of its own number")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.seed < 0 or (options.formats is not None and options.formats < 1):
        parser.error("--formats must be positive, and --seed not negative")

    paths = {name: options.out / f"{name}.json" for name in options.study or STUDIES}
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        tables = {name: Table.read(path) if path.exists() else Table(options.seed) for name, path in paths.items()}
    except (OSError, ValueError, TypeError) as error:
        parser.error(f"{options.out} cannot hold the tables, or holds a file of their name that is not one: {error}")
    for name, table in tables.items():
        if table.seed != options.seed:
            parser.error(f"{paths[name]} was begun with --seed {table.seed}: give that seed, or another folder")
    for name, table in tables.items():
        extend(table, name, options.formats or STUDIES[name].formats, paths[name])


if __name__ == "__main__":
    main()
