"""`sweep devices`."""

import json
from typing import Annotated

import typer


def devices(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a bug report.")] = False,
) -> None:
    """List the CPU and any GPUs, map a small plane on each, and compare them."""
    from sweep._schedule import device_check

    report = device_check.report()
    if as_json:
        print(json.dumps(report, indent=1))
    else:
        for row in report["devices"]:
            print(f"{row['device']}: {row['name']}\n  {_in_words(row, report['points'])}")
        if len(report["devices"]) == 1:
            print("JAX finds no GPU. To use one, install the cuda extra.")
    if any(row.get("error") or row["labels_differ"] for row in report["devices"]):
        raise typer.Exit(1)


def _in_words(row: dict[str, object], points: int) -> str:
    if row.get("error"):
        return f"Not usable, since {row['error']}."
    speed = f"{row['points_a_second']:,} points a second"
    if row["device"] == "cpu":
        return f"{speed} on one core"
    differ = row["labels_differ"]
    return f"{speed}. " + (
        f"{differ:,} of {points:,} labels differ from the CPU's" if differ else "Its labels agree"
    )
