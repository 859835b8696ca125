"""Measure speed and memory beside the peers; print, tabulate and plot every ratio.

    python scripts/benchmark.py               every suite
    python scripts/benchmark.py otw dtw       some, keeping the stored figures of the others

Some suites read archive datasets from $OTWNET_DATA or download them. Run nothing else meanwhile.
"""

import argparse
import json
import multiprocessing
import pkgutil
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from benchmarks import __path__ as suite_folder
from benchmarks._report import describe_machine, line, write_report
from benchmarks.timing import Ratio

from otwnet._atomic import write_text

SUITES = [
    module.name
    for module in pkgutil.iter_modules(suite_folder)
    if module.name != "timing" and not module.name.startswith("_")
]


def measure(suite: str) -> dict:
    ratios = []
    for ratio in import_module(f"benchmarks.{suite}").measure():
        print(line(ratio), flush=True)
        ratios.append(asdict(ratio))
    return {"machine": describe_machine(), "ratios": ratios}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", help=f"of {', '.join(SUITES)}; default: all")
    parser.add_argument("--output", type=Path, default=Path("outputs/benchmarks"), help="a folder")
    args = parser.parse_args()
    if unknown := set(args.suites) - set(SUITES):
        parser.error(f"no suite {', '.join(unknown)}; there are {', '.join(SUITES)}")

    store = args.output / "benchmarks.json"
    results = json.loads(store.read_text(encoding="utf-8")) if store.exists() else {}
    failed = []
    for suite in args.suites or SUITES:
        # A process for each, so that one suite's thread pools and heap do not touch the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                results[suite] = pool.submit(measure, suite).result()
            except Exception:
                traceback.print_exc()
                failed.append(suite)
        write_text(store, json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    tables = {
        suite: (result["machine"], [Ratio(**ratio) for ratio in result["ratios"]])
        for suite, result in sorted(results.items())
        if result["ratios"]
    }
    if tables:
        write_report(args.output, tables)
        print(f"The table and the plot are in {args.output}.")
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
