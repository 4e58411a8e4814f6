"""`sweep status`."""

from typing import Annotated

import typer

from sweep._cli import options


def status(
    cube: options.Cube,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Check every chunk, and mark damaged tiles to be computed again."
        ),
    ] = False,
) -> None:
    """Show a cube's progress, regime shares and failures."""
    from sweep._cube import claiming, metadata, places, reading, store
    from sweep._cube import status as checks

    place = places.place_at(cube)
    reading.require_readable(attrs := claiming.attrs_at(place), cube)
    assert attrs is not None
    tiles = store.Cube(place, metadata.tiling_of(attrs))
    damaged = metadata.unsound_files(place, attrs) + checks.verify(tiles) if verify else []
    records = checks.records_of(tiles)
    tally = checks.Tally.of(tiles, records.values())
    print(
        f"{cube}: {tally.done / tally.points:.1%} done, {tally.done:,} of {tally.points:,} points, "
        f"{len(records):,} of {len(tiles.tiling):,} tiles"
    )
    print(*tally.lines(), sep="\n")
    for key in damaged:
        print(f"Damaged or missing: {key}")
    if verify and not damaged:
        print("Every chunk matches its checksum.")
    if damaged or tally.done < tally.points:
        print("Run the job again to compute what is missing.")
    if damaged:
        raise typer.Exit(1)
