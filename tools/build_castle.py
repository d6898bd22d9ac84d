"""Rebuild the bundled castle.csv from the Python package causaldata 0.1.5.

Run from the repository root: pip install causaldata==0.1.5; python tools/build_castle.py
"""

from pathlib import Path

import numpy as np
from causaldata import castle

#: The source has a dummy for each year and each of these census regions, in this order.
REGIONS = np.array(["Northeast", "Midwest", "South", "West"])
COLUMNS = [
    *["sid", "year", "region", "popwt", "l_homicide", "post"],
    *["l_police", "unemployrt", "poverty", "l_income", "l_prisoner", "l_lagprisoner"],
    *["blackm_15_24", "whitem_15_24", "blackm_25_44", "whitem_25_44"],
    *["l_exp_subsidy", "l_exp_pubwelfare"],
]

data = castle.load_pandas().data
dummies = data.filter(regex=r"^r20\d\d[1-4]$")
data = data.assign(region=REGIONS[dummies.idxmax(axis=1).str[-1].astype(int) - 1])[COLUMNS]
data = data.astype(dict.fromkeys(["sid", "year", "post"], int))
data.to_csv(Path("panelbreaks", "datasets", "castle.csv"), index=False, float_format="%.9g")
