"""Each entity's sup-F by one regression for each date, on dense dummies."""

import numpy as np
import pandas as pd

from slow.common import dummies, residuals
from slow.regression import nuisance


def by_entity(data, names, fixed=(), trim=0.15, **options):
    """The statistic, the date and the slopes before and after it, of each entity."""
    rows, root, effects = nuisance(data, **options)
    own_options = options | {"effects": "entity", "absorb": ()}
    own = nuisance(data, **own_options)[2] * root[:, None]
    x, y = rows[names].to_numpy() * root[:, None], rows["y"].to_numpy() * root
    entities, k = dummies(rows["entity"]), len(names)
    slopes = np.hstack([entities[:, [i]] * x for i in range(entities.shape[1])])
    design = np.c_[slopes, effects * root[:, None], rows[list(fixed)].to_numpy() * root[:, None]]
    coefficients = np.linalg.lstsq(design, y, rcond=1e-10)[0]
    y = y - design[:, slopes.shape[1] :] @ coefficients[slopes.shape[1] :]
    found = {}
    for entity in np.unique(rows["entity"]):
        mine = (rows["entity"] == entity).to_numpy()
        terms = own[mine][:, own[mine].any(axis=0)]
        net, times = residuals(terms, x[mine]), rows["time"].to_numpy()[mine]
        null = np.sum(residuals(np.c_[net, terms], y[mine]) ** 2)
        least, fits = max(int(trim * len(times)), k + 1), []
        for date in np.sort(times)[least - 1 : -least]:
            later = (times > date)[:, None]
            columns = np.c_[net * ~later, net * later, terms]
            left = np.sum(residuals(columns, y[mine]) ** 2)
            f = (null - left) / k / (left / (len(times) - columns.shape[1]))
            columns = np.c_[columns, root[mine, None] * later]
            slopes = np.linalg.lstsq(columns, y[mine], rcond=None)[0]
            fits.append([np.sum((y[mine] - columns @ slopes) ** 2), f, date, *slopes[: 2 * k]])
        found[entity] = [max(fit[1] for fit in fits), *min(fits)[2:]]
    columns = [f"{name}:{side}" for side in ("before", "after") for name in names]
    return pd.DataFrame.from_dict(found, "index", columns=["statistic", "date", *columns])


def step_down(statistics, draws):
    """Romano and Wolf's adjusted p-values, for studentised statistics and draws (n, reps)."""
    left, adjusted, floor = list(np.argsort(-statistics)), np.empty(len(statistics)), 0.0
    while left:
        exceed = (draws[left].max(axis=0) >= statistics[left[0]]).sum()
        adjusted[left.pop(0)] = floor = max(floor, (1 + exceed) / (1 + draws.shape[1]))
    return adjusted
