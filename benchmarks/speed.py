"""Regenerate the measured part of docs/performance.md: python -m benchmarks.speed.

Pass marks go to standard error.
"""

import argparse
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

import panelbreaks as pb
from benchmarks.report import machine, prose
from benchmarks.timings import rivals, shapes, sizes

PARTS = {
    "shapes": shapes.shapes,
    "defaults": sizes.defaults,
    "specifications": sizes.specifications,
    "regressions": sizes.regressions,
    "variants": sizes.variants,
    "rivals": rivals.sections,
}
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
START, END = "<!-- measured -->\n", "<!-- end of measured -->\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, help="print these parts")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    threadpool_limits(1)
    blocks = [prose(f"Measured on {machine()}, with one thread.")]
    for name in args.only or PARTS:
        for block in PARTS[name]():
            print(block, end="\n\n", flush=True)
            blocks.append(block)
    if not args.only:
        page = PAGE.read_text(encoding="utf-8")
        measured = "\n" + "\n\n".join(blocks) + "\n\n"
        PAGE.write_text(page.split(START)[0] + START + measured + END + page.split(END)[1], "utf-8")


if __name__ == "__main__":
    main()
