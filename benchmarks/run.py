"""Run the benchmarks, or those named, and print a Markdown table: python benchmarks/run.py [NAME ...]"""

import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # before numpy loads, so that one core means one core

HEADINGS = ("Work", "pp_sdp", "In the solver", "Peer", "Outcome", "Target", "Met")


def rows(name):
    from cases import BENCHMARKS

    warnings.simplefilter("ignore")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that what the peers print stays out of the table
    try:
        return [
            (
                work,
                str(ours),
                f"{ours.in_solver / ours.seconds:.0%}" * (ours.in_solver > 0),
                *rest,
                "yes" if met else "no",
            )
            for work, ours, *rest, met in BENCHMARKS[name]()
        ]
    except (ModuleNotFoundError, FileNotFoundError) as error:
        return [(name, "", "", "", f"skipped: {error}", "", "")]


def main():
    from cases import BENCHMARKS

    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Name some of: {', '.join(BENCHMARKS)}.")
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|")
    # A fresh process for each, so that each has its own peak of memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for found in pool.map(rows, names):
            for row in found:
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
