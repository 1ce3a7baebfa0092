"""Prints times and memory beside their peers and targets. Name cases to run only those."""

import os
import platform
import sys
from importlib.metadata import version
from multiprocessing import get_context

import discfdr
from benchmarks import tables
from benchmarks.cases import CASES, run

if unknown := [name for name in sys.argv[1:] if name not in CASES]:
    sys.exit(f"Unknown case {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
if "DISCFDR_SHARED" not in os.environ:
    sys.exit("Set DISCFDR_SHARED to the folder of public data sets: see docs/contributing.md.")

tables.warm_up()
libraries = ", ".join(f"{name} {version(name)}" for name in ("pandas", "numba", "exact-tests", "scanpy", "dask"))
print(f"Python {platform.python_version()}, {libraries}; {discfdr.settings.n_threads} threads\n")
print("| Case | discfdr | Peer | Ratio | Target |\n|---|---|---|---|---|", flush=True)
for name in sys.argv[1:] or CASES:
    process = get_context("spawn").Process(target=run, args=[name])
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(f"The case {name} failed.")
