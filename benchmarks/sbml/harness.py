"""Run one function on many cases, in worker processes, keeping each result as it comes."""

import argparse
import csv
import json
import multiprocessing
import re
import signal
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

Record = dict[str, Any]
Check = Callable[[Path, str], Record]
CASES_PER_PROCESS = 100  # compiled code is never freed
_EVENTS = re.compile("EventNoDelay|event")
_OTHER_EXTRAS = re.compile("EventWithDelay|RandomEvent|CSymbolDelay|Algebraic|Fast|comp:|fbc:")
"""Tags of the Test Suite."""


def options(description: str | None, limit: float) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="the unpacked archive, with its index.tsv")
    parser.add_argument("results", type=Path, help="a folder for results; a second run resumes")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="run just these, afresh")
    parser.add_argument("--limit", type=float, default=limit, help="CPU seconds for each case")
    parser.add_argument("--workers", type=int, default=1, help="0 only reports what is there")
    parser.add_argument("--events", action="store_true", help="those with events, not the plain")
    parser.add_argument("--delays", action="store_true", help="those with delays, not the plain")
    return parser.parse_args()


def chosen_cases(given: argparse.Namespace) -> list[str]:
    with (given.folder / "index.tsv").open() as file:
        rows = list(csv.reader(file, delimiter="\t"))[1:]
    if given.delays:
        return [row[0] for row in rows if "CSymbolDelay" in row[-1]]
    if given.events:
        return [r[0] for r in rows if _EVENTS.search(r[-1]) and not _OTHER_EXTRAS.search(r[-1])]
    return [row[0] for row in rows if row[1] == "yes"]


def run(check: Check, cases: Iterable[str], given: argparse.Namespace) -> dict[str, Record]:
    """Every result of `check` so far. One that ran out of time or crashed has the key `lost`."""
    given.results.mkdir(parents=True, exist_ok=True)
    path = given.results / f"{check.__name__}.jsonl"
    path.touch()
    done = _read(path)
    if given.only:
        todo = iter([case for case in cases if any(map(case.endswith, given.only))])
    else:
        todo = iter([case for case in cases if case not in done])

    def work(_: int) -> None:
        for record in _records(check, todo, given):
            with path.open("a") as file:
                file.write(json.dumps(record) + "\n")

    with ThreadPoolExecutor(max(given.workers, 1)) as threads:
        list(threads.map(work, range(given.workers)))
    return _read(path)


def report(results: dict[str, Record], cases: list[str], unlisted: tuple[str, ...]) -> None:
    """The count of each outcome, and the cases of those that are not `unlisted`."""
    by_outcome = defaultdict(list)
    for record in results.values():
        by_outcome[record.get("outcome", "lost")].append(record)
    print(f"{len(results)} of {len(cases)} cases")
    for outcome, records in sorted(by_outcome.items()):
        print(f"{outcome}: {len(records)}")
        for record in records if outcome not in unlisted else ():
            print("   ", record["case"], record.get("detail") or record.get("lost"))


def _read(path: Path) -> dict[str, Record]:
    return {record["case"]: record for record in map(json.loads, path.read_text().splitlines())}


def _records(check: Check, todo: Iterator[str], given: argparse.Namespace) -> Iterator[Record]:
    context = multiprocessing.get_context("spawn")
    while (case := next(todo, None)) is not None:
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=(check, given, theirs), daemon=True)
        worker.start()
        theirs.close()
        try:
            for left in reversed(range(CASES_PER_PROCESS)):
                ours.send(case)
                yield ours.recv()
                if not left or (case := next(todo, None)) is None:
                    break
        except (EOFError, ConnectionError):
            worker.join()
            cause = "out of time" if worker.exitcode == -signal.SIGPROF else "crashed"
            yield {"case": case, "lost": cause, "seconds": given.limit}
        worker.kill()
        worker.join()


def _serve(check: Check, given: argparse.Namespace, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    while True:
        case, began = pipe.recv(), time.process_time()
        signal.setitimer(signal.ITIMER_PROF, given.limit)  # ends the process, wherever it is
        try:
            record = check(given.folder, case)
        except Exception as error:
            record = {"lost": f"{type(error).__name__}: {error}"[:300]}
        pipe.send({"case": case, "seconds": round(time.process_time() - began, 2), **record})
