"""The cost of `read_panel` beside pandas': ``python -m benchmarks.files [megabytes]`` (Linux).

Each reading runs in a process of its own. Memory is the rise of its peak, and time is the
processor's. Files past the limit are read under a 2 GB cap on the address space.
"""

import gzip
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import panelbreaks as pb
from benchmarks import report

RNG = np.random.default_rng(0)
#: The number of variables, the bytes of a row, and a variable's values.
TABLES = {
    "17 digits": (20, 403, lambda n: RNG.normal(size=n)),
    "4 decimals": (20, 158, lambda n: RNG.normal(size=n).round(4)),
    "2-digit integers": (20, 71, lambda n: RNG.integers(10, 99, n)),
    "3 variables, named entities": (3, 41, lambda n: RNG.normal(size=n).round(4)),
}


def peak():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(reader, path, cap):
    if cap:
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    before, started = peak(), time.process_time()
    try:
        outcome = f"{len(reader(path)):,} rows"
    except pb.LimitError:
        outcome = "refused"
    return time.process_time() - started, peak() - before, outcome


def ours(path):
    return pb.read_panel(path, entity="id", time="t", quiet=True)


def apart(reader, path, cap=None):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, (reader, path, cap))


def text_files(path, megabytes):
    for name, (width, size, values) in TABLES.items():
        n = megabytes * 10**6 // size
        ids = np.arange(n) // 20
        keys = {"id": np.char.add("firm", ids.astype(str)) if width < 20 else ids}
        keys["t"] = 2000 + np.arange(n) % 20
        pa.csv.write_csv(pa.table(keys | {f"v{j}": values(n) for j in range(width)}), path)
        (own, held, _), (their, usual, _) = apart(ours, path), apart(pd.read_csv, path)
        met = report.verdict(own <= 3 * their and held <= 2 * usual)
        yield name, path.stat().st_size // 10**6, f"{own / their:.1f}", f"{held / usual:.1f}", met


def packed_files(folder):
    book = openpyxl.Workbook()
    for row in [["id", "t", "y"], *([j // 5, 2000 + j % 5, j / 7] for j in range(25))]:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(path := folder / "styled.xlsx")
    yield "25 rows, and a style in the sheet's last cell", path
    text = pa.DictionaryArray.from_arrays(np.zeros(50_000, "i4"), ["x" * 500_000])
    pq.write_table(pa.table({"s": text}), path := folder / "text.parquet", store_schema=False)
    yield "Parquet, 25 GB of text", path
    pq.write_table(pa.table({"x": np.zeros(30_000_000)}), path := folder / "zeros.parquet")
    yield "Parquet, 240 MB of numbers", path
    (path := folder / "rows.csv.gz").write_bytes(gzip.compress(b"1,1,1\n" * 10**6) * 500)
    yield "gzip, 3 GB", path


def main(megabytes=150):
    with tempfile.TemporaryDirectory() as folder:
        header = ["CSV", "MB", "time / pandas'", "memory / pandas'", "within 3 and 2"]
        print(report.table(header, text_files(Path(folder, "a.csv"), megabytes)), end="\n\n")
        rows = [(name, *apart(ours, path, 2 * 10**9)) for name, path in packed_files(Path(folder))]
    rows = [(name, f"{spent:.2f}", f"{held:.0f}", outcome) for name, spent, held, outcome in rows]
    print(report.table(["file", "seconds", "MB", "outcome"], rows), report.machine(), sep="\n\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
