"""`simlink import` and `simlink inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from simlink.cli.terminal import echo
from simlink.errors import StorageError


def _surface(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Reflecting surface")


def _keep(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="What to keep")


def _wideband(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Subcarriers and paths")


def _precoders(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Precoders")


def _table(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="CSV")


def import_command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A .mat, .npy, .npz, HDF5 or CSV file, or several to join.")
    ],
    out: Annotated[Path | None, typer.Option(help="The new dataset. Without it, list the file's arrays.")] = None,
    variable: Annotated[
        str | None,
        typer.Option(help="The array that holds the channel: H, s.h, H{2}; or several to join: h1,h2 or h*."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            help="Its axes in order, such as tx,user,drop, from drop, slot, subcarrier, user, transmitter, rx, tx, "
            "path and part (real and imaginary). Write flattened axes like drop*user=2. Joined arrays gain "
            "a first axis."
        ),
    ] = None,
    imaginary: Annotated[str | None, typer.Option(help="A second array with the imaginary part.")] = None,
    parts: Annotated[
        str | None, typer.Option(help="What the two parts of a value are: real-imag, mag-deg, mag-rad, db-deg, db-rad.")
    ] = None,
    join: Annotated[str | None, typer.Option(help="Join several arrays along this existing axis.")] = None,
    conjugate: Annotated[bool, typer.Option("--conjugate", help="The file has y = h^H x, not y = h x.")] = False,
    power_gains: Annotated[
        bool | None, typer.Option("--power-gains/--amplitudes", help="Whether real values are |h|^2 or h.")
    ] = None,
    drops: Annotated[str | None, _keep("The number of drops to keep, or indices from 0: 0-99, 0:100:2, 0,3,8.")] = None,
    users: Annotated[str | None, _keep("The same for users.")] = None,
    subcarriers: Annotated[str | None, _keep("The same for subcarriers. With paths, how many to compute.")] = None,
    slots: Annotated[str | None, _keep("The same for the slots of a time series.")] = None,
    skip_bad_drops: Annotated[
        bool, typer.Option("--skip-bad-drops", help="Leave out the drops with a NaN or an infinity.")
    ] = False,
    slot_s: Annotated[float | None, typer.Option(help="The time between slots in seconds.")] = None,
    spacing: Annotated[float | None, _wideband("The subcarrier spacing in Hz.")] = None,
    frequencies: Annotated[str | None, _wideband("Instead, the array of the subcarriers' frequencies in Hz.")] = None,
    delays: Annotated[str | None, _wideband("The array of path delays, or the time between taps, in seconds.")] = None,
    delay_axes: Annotated[str | None, _wideband("Its axes, if they do not follow from --axes.")] = None,
    to_surface: Annotated[str | None, _surface("The array of the link from transmitter to surface.")] = None,
    to_surface_axes: Annotated[str | None, _surface("Its axes, from drop, subcarrier, element and tx.")] = None,
    to_surface_imaginary: Annotated[str | None, _surface("Its imaginary part, if stored separately.")] = None,
    to_surface_conjugate: Annotated[bool, _surface("Conjugate it.")] = False,
    from_surface: Annotated[str | None, _surface("The array of the links from surface to users.")] = None,
    from_surface_axes: Annotated[str | None, _surface("Its axes, from drop, subcarrier, user, rx, element.")] = None,
    from_surface_imaginary: Annotated[str | None, _surface("Its imaginary part, if stored separately.")] = None,
    from_surface_conjugate: Annotated[bool, _surface("Conjugate it.")] = False,
    blocked: Annotated[bool, _surface("There is no direct link.")] = False,
    precoders: Annotated[
        str | None, _precoders('The array of precoders for method = "stored": a variable, a file, or FILE:VARIABLE.')
    ] = None,
    precoder_axes: Annotated[
        str | None, _precoders("Its axes, from drop, point, subband, stream, transmitter, tx and layer.")
    ] = None,
    precoder_imaginary: Annotated[str | None, _precoders("Its imaginary part, if stored separately.")] = None,
    precoder_conjugate: Annotated[bool, _precoders("Conjugate it.")] = False,
    precoder_name: Annotated[str, _precoders("Their name in the dataset.")] = "imported",
    common: Annotated[str | None, _precoders("Where the common stream stands: first, or last by default.")] = None,
    points: Annotated[str | None, _precoders("The point axis's values: snr_db=0,10,20 or snr_db=VARIABLE.")] = None,
    common_shares: Annotated[str | None, _precoders("The array of the users' parts of the common rate.")] = None,
    share_axes: Annotated[str | None, _precoders("Its axes, from drop, point, subband and user.")] = None,
    surface_phases: Annotated[str | None, _precoders("The array of the surface's coefficients or phases.")] = None,
    surface_axes: Annotated[str | None, _precoders("Its axes, from drop, point and element.")] = None,
    surface_unit: Annotated[str | None, _precoders("What real values are: rad, deg or linear.")] = None,
    decoding_order: Annotated[str | None, _precoders("For NOMA, the array of users in decoding order.")] = None,
    order_axes: Annotated[str | None, _precoders("Its axes, from drop, point and user.")] = None,
    delimiter: Annotated[str | None, _table('One character, "tab" or "space". Default: as found.')] = None,
    skip_rows: Annotated[int | None, _table("Lines to skip at the top.")] = None,
    columns: Annotated[str | None, _table("The columns to keep, counted from 1: 2-5,8.")] = None,
    rows: Annotated[str | None, _table("The lines of the file to keep, counted from 1.")] = None,
) -> None:
    """Turn a MATLAB, NumPy, HDF5 or CSV channel file into a dataset."""
    from simlink.storage.importing import Link, Precoders, TableOptions, import_file, list_variables
    from simlink.storage.importing.formats import files_of
    from simlink.storage.inspection import inspect_dataset

    table = TableOptions(delimiter, skip_rows, columns, rows)
    if out is None:
        first, *others = files_of(files)
        more = f"That is {first}, the first of {len(others) + 1} files.\n" * bool(others)
        echo(f"{list_variables(first, table, parts)}\n{more}Nothing was written: give --out FILE.h5 to import.")
        return
    direct = Link(variable, axes, imaginary, conjugate, delays, delay_axes)
    if blocked and direct != Link():
        raise StorageError("--blocked leaves no direct link for --variable, --axes, --imaginary or --conjugate")
    incoming = Link(to_surface, to_surface_axes, to_surface_imaginary, to_surface_conjugate)
    outgoing = Link(from_surface, from_surface_axes, from_surface_imaginary, from_surface_conjugate)
    brought = Precoders(
        precoders or "",
        precoder_axes,
        precoder_imaginary,
        precoder_conjugate,
        common,
        precoder_name,
        points,
        common_shares,
        share_axes,
        surface_phases,
        surface_axes,
        surface_unit,
        decoding_order,
        order_axes,
    )
    if not precoders and brought != Precoders(""):
        raise StorageError("the options that describe precoders need --precoders, which names their array")
    import_file(
        files,
        out,
        None if blocked else direct,
        power_gains=power_gains,
        to_surface=None if incoming == Link() else incoming,
        from_surface=None if outgoing == Link() else outgoing,
        table=table,
        parts=parts,
        join=join,
        drops=drops,
        users=users,
        subcarriers=subcarriers,
        slots=slots,
        slot_s=slot_s,
        skip_bad_drops=skip_bad_drops,
        spacing_hz=spacing,
        frequencies=frequencies,
        precoders=brought if precoders else None,
    )
    echo(f"Wrote {out}\n\n{inspect_dataset(out)}")


def inspect_command(
    file: Annotated[Path, typer.Argument(help="A dataset, a results.h5 or a run's folder.")],
    scenario: Annotated[bool, typer.Option("--scenario", help="Print the scenario that made the file.")] = False,
) -> None:
    """Summarise a simlink file and verify all of it."""
    from simlink.storage import hdf5, results
    from simlink.storage.datasets import open_dataset
    from simlink.storage.inspection import inspect_dataset, inspect_file

    file = results.results_path(file)
    with hdf5.open_any(file) as opened:
        kind = hdf5.kind_of(opened)
    if kind == results.KIND:
        with hdf5.open_file(file, kind, results.FORMAT_VERSION) as opened:
            echo(hdf5.stored_text(opened, "scenario") if scenario else str(inspect_file(opened)))
    elif scenario:
        with open_dataset(file) as stored:
            if not stored.scenario:
                raise StorageError(f"{file}: it was not made from a scenario")
            echo(stored.scenario)
    else:
        echo(str(inspect_dataset(file)))
