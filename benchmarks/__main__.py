"""Runs the speed benchmarks and prints a Markdown table. docs/performance.md has the method."""

import argparse
import asyncio
import dataclasses
import os
import platform
import signal
import sys
import time
import traceback
from collections.abc import AsyncIterator, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import uvloop

from benchmarks import (
    backfill,
    catalogue,
    delay,
    engine,
    faults,
    history,
    live,
    recording,
    service,
    start,
)
from benchmarks.bench import QUICK, ROOT, Bench, ResultRow, Sizes
from pulsewarden.cli.progress import say

PARTS = {
    "engine": engine.run,
    "delay": delay.run,
    "service": service.run,
    "history": history.run,
    "score": recording.run,
    "jobs": catalogue.run,
    "start": start.run,
    "live": partial(live.run, batched=False),
    "batch": partial(live.run, batched=True),
    "backfill": backfill.run,
    "monitors": live.search,
    "faults": partial(faults.run, cluster=True),
    "sentinel-faults": partial(faults.run, cluster=False),
    "takeover": faults.takeover,
}


def main() -> int:
    options = _parse_arguments()
    given = {field.name: getattr(options, field.name) for field in dataclasses.fields(Sizes)}
    chosen = {name: value for name, value in given.items() if value is not None}
    sizes = dataclasses.replace(QUICK if options.quick else Sizes(), **chosen)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the service is stopped
    options.scratch.mkdir(parents=True, exist_ok=True)
    rows: list[ResultRow] = []
    broken = False
    with TemporaryDirectory(dir=options.scratch, prefix="bench-") as folder:
        bench = Bench(sizes, options.data_set, Path(folder), options.release)
        for name in options.parts or PARTS:
            say(f"{name}...")
            started_s = time.monotonic()
            try:
                uvloop.run(collect(PARTS[name](bench), rows))
            except KeyboardInterrupt:
                rows.append(ResultRow(f"Part `{name}`", "was interrupted", met=False))
                broken = True
                break
            except Exception as error:  # one broken part must not cost the others' figures
                traceback.print_exc()
                rows.append(
                    ResultRow(f"Part `{name}`", f"broke off: {type(error).__name__}", met=False)
                )
                broken = True
            say(f"  took {time.monotonic() - started_s:.0f} s")
    print(_machine(), "", "| Measure | Result | Target | Met |", "|---|---|---|---|", sep="\n")
    print(*rows, sep="\n")
    return int(broken)


async def collect(
    part: Iterator[ResultRow] | AsyncIterator[ResultRow], rows: list[ResultRow]
) -> None:
    """Run a part and append its rows to `rows`. Rows given before a failure are kept."""

    def keep(row: ResultRow) -> None:
        say(f"  {row}")
        rows.append(row)

    if isinstance(part, Iterator):
        for row in part:
            keep(row)
            await asyncio.sleep(0)  # lets Ctrl-C in
    else:
        async for row in part:
            keep(row)


def _parse_arguments() -> argparse.Namespace:
    data = Path(os.environ.get("PULSEWARDEN_DATA", ROOT.parent / "shared" / "data"))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    add("--quick", action="store_true", help="small sizes, for a first look")
    for size in dataclasses.fields(Sizes):
        meaning = f"{size.metadata['help']} ({size.default})"
        add(f"--{size.name.replace('_', '-')}", type=int, metavar="N", help=meaning)
    add("--data-set", type=Path, default=data / "train" / "icu-alarms", help="real recordings")
    add("--release", type=Path, help="a checkout of a release, to compare the start with")
    add("--scratch", type=Path, default=ROOT / "runs", help="a folder on the disk to be tested")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}: choose from {', '.join(PARTS)}")
    if not options.data_set.is_dir():
        parser.error(f"no recordings in {options.data_set}: set PULSEWARDEN_DATA or --data-set")
    if options.release and not (options.release / "service" / "pulsewarden").is_dir():
        parser.error(f"{options.release} is no checkout of Pulsewarden")
    return options


def _machine() -> str:
    return (
        f"{os.cpu_count()} cores ({platform.machine()}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()}, "
        f"ONNX Runtime {version('onnxruntime')}, NeuroKit2 {version('neurokit2')}"
    )


if __name__ == "__main__":
    sys.exit(main())
