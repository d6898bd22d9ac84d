"""Published regressions, fitted by pyfixest and taken by `from_fit`.

python -m benchmarks.fitted STUDIES.py [name ...]

The data are not bundled. The file must define ``STUDIES``, a dict that gives each name its
``keys`` (entity, time) and its ``focus`` term, and ``authors(name)``, which returns the fit.
"""

import argparse
import runpy
import time
import warnings
from typing import Any

import numpy as np

import panelbreaks as pb
from panelbreaks.core.base.code import write_code
from panelbreaks.core.base.fitted import read_fit

TESTS = [pb.PanelBreakTest, pb.MultipleBreaks, pb.SmoothChangeTest, pb.SlopeHeterogeneity]


def compare(name: str, fit: Any, entity: str, period: str, focus: str) -> None:
    """The largest gap to pyfixest's slopes, whether the code gives them, and any refusal."""
    keys, start = {"entity": entity, "time": period}, time.process_time()
    try:
        ours = pb.PanelRegression.from_fit(fit, **keys).fit(cov_type="cluster")
    except pb.PanelError as error:
        print(f"{name:11} refused: {error}")
        return
    seconds = time.process_time() - start
    gap = np.abs(ours.params - fit.coef()[ours.params.index]).max()
    code = write_code(ours, read_fit(fit, None, entity, period, {}).origin, cov_type="cluster")
    wrong = any("does not give" in note or "must be defined" in note for note in code.notes)
    print(
        f"{name:11} {focus} {ours.params[focus]:.6g}, gap {gap:.0e}, {seconds:.1f} s,",
        f"rows {ours.nobs:,} of {int(fit._N):,},",
        "MISS" if gap > 1e-6 or wrong else "ok",
        flush=True,
    )
    for test in TESTS:
        try:
            test.from_fit(fit, **keys).fit(bootstrap=None, progress=False)
        except pb.PanelError as error:
            print(f"    {test.__name__}: {error}", flush=True)


def main() -> None:
    """Run the studies that are named, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", help="the Python file that defines the studies")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--slopes-only", action="store_true", help="leave out the four tests")
    args = parser.parse_args()
    if args.slopes_only:
        TESTS.clear()
    found = runpy.run_path(args.studies)
    warnings.simplefilter("ignore")
    for name in args.names or found["STUDIES"]:
        study = found["STUDIES"][name]
        compare(name, found["authors"](name), *study["keys"], study["focus"])


if __name__ == "__main__":
    main()
