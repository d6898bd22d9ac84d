"""Save a release's results, tables, numbers and signatures for tests/release.

Run it with the released package first on the path:

    mkdir old && git archive COMMIT panelbreaks | tar -x -C old
    PYTHONPATH=old:tests python tools/pin_release.py tests/release/format3
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

# Text columns backed by pyarrow would make the saved files need it.
sys.modules["pyarrow"] = None


def main(folder):
    import pandas as pd
    from release import cases

    import panelbreaks as pb

    warnings.simplefilter("ignore", pb.PanelWarning)
    results, reports, schemes, light = cases.SAVED, cases.REPORTS, cases.SCHEMES, []
    if pb.__version__ != "0.1.0":
        results, reports = results | cases.SAVED_SINCE_2, reports | cases.REPORTS_SINCE_2
        schemes, light = schemes + cases.SCHEMES_SINCE_2, cases.LIGHT_SINCE_2
    has_command = pb.__version__ not in ("0.1.0", "0.2.0")
    if has_command:
        results, reports = results | cases.SAVED_SINCE_3, reports | cases.REPORTS_SINCE_3
        schemes = schemes + cases.SCHEMES_SINCE_3

    folder.mkdir(exist_ok=True)
    record = {"version": pb.__version__, "pandas": pd.__version__, "results": {}, "reports": {}}
    for name, make in results.items():
        result = make()
        result.save(folder / f"{name}.pickle")
        record["results"][name] = {"names": cases.public(result), "numbers": cases.numbers(result)}
        record["results"][name]["nobs"] = getattr(result, "nobs", None)
        if has_command:
            record["results"][name]["notes"] = list(getattr(result, "notes", []))
        if name in light:
            result.save(folder / f"{name}-light.pickle", remove_data=True)
    for name, make in reports.items():
        report = make()
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(report))
        record["reports"][name] = cases.cells(report)
    record["draws"] = {key: cases.seeded_draws(*call) for key, call in cases.named(schemes).items()}
    record["interface"] = cases.interface()
    if has_command:
        record["flags"] = cases.flags()
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (folder / "record.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
