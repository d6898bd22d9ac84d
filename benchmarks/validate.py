"""Regenerate docs/validation.md: python -m benchmarks.validate [--quick]."""

import argparse
import importlib
from pathlib import Path

from benchmarks.report import machine, prose
from benchmarks.studies.lab import Lab

STUDIES = ["published", "breaks", "slopes", "unitroot", "smooth", "dating", "failures"]
PAGE = Path(__file__).parents[1] / "docs" / "validation.md"


def introduction(draws):
    yield "# Validation"
    yield prose(f"""Published values beside ours, and how often each test rejects at the 5% level.
        Every rate is a percentage of {draws:,} simulated panels, so a size near 5% has a Monte
        Carlo error of {100 * (0.05 * 0.95 / draws) ** 0.5:.1f} points and a power near 50% one of
        {50 / draws**0.5:.1f}. "Default" is `fit()` with no options: 999 replications. Each design's
        seed is a hash of its settings. To check a design of your own, see
        [Simulation](simulation.md).""")
    yield "This page is generated, from the root of the repository, by:"
    yield (
        "```sh\n"
        "python -m benchmarks.validate            # 90 minutes on two cores; writes this page\n"
        "python -m benchmarks.validate --quick    # a few minutes; prints rough tables\n"
        "```"
    )
    yield prose(f"It was run on {machine()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="40 draws of 39 replications; print")
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="print these studies")
    parser.add_argument("--resume", action="store_true", help="reuse the cells of the last run")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default every core")
    args = parser.parse_args()
    lab = Lab(40 if args.quick else 1000, args.jobs, args.resume, 39 if args.quick else None)
    blocks = list(introduction(lab.draws))
    for name in args.only or STUDIES:
        blocks += importlib.import_module(f"benchmarks.studies.{name}").sections(lab)
    text = "\n\n".join(blocks) + "\n"
    if args.quick or args.only:
        print(text)
    else:
        PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
