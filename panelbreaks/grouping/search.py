"""Searches for the grouping of least cost. None depends on the entities' labels or order."""

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.grouping.kmeans import Assignment, Problem, nearest

#: The steps of k-means after a start or a jolt, and in the end.
QUICK_STEPS, ALL_STEPS = 8, 500
_POWER_STEPS = 4
#: The thorough search has as many chains as make this much `Problem.work` a step, within limits.
_WORK_IN_A_STEP, _FEWEST_CHAINS, _MOST_CHAINS = 2**17, 4, 128
#: It ends sooner if its rounds gain nothing: the more chains and groups, the longer it waits.
_ROUNDS_PER_CHAIN = 3
#: A jolt moves this many entities at most, from about this many that are nearest to a border.
_MOST_MOVED, _NEAR_A_BORDER = 4, 8


def best_of(found: Assignment) -> IntArray:
    """The labels (B, 1, N) of the cheapest grouping of each outcome."""
    return np.take_along_axis(found.labels, found.total.argmin(axis=1)[:, None, None], axis=1)


def split(problem: Problem, found: Assignment) -> Assignment:
    """The quick search for one more group, which the sample and every draw get alike.

    Each group is split in two ways: across the main axis of its entities' scores, and by taking
    out the entity with the largest ones. The two splits that are best after a step go on.
    """
    scores, labels, count = problem.scores(found), found.labels[:, 0], found.costs.shape[2]
    sizes, starts = einsum("bnd,bnd->bn", scores, scores), []
    for group in range(count):
        inside = labels == group
        furthest = (sizes * inside).argmax(axis=1)
        along = scores @ scores[np.arange(len(scores)), furthest, :, None] * inside[..., None]
        for _ in range(_POWER_STEPS):
            axis = along.swapaxes(1, 2) @ scores
            axis /= np.abs(axis).max(axis=2, keepdims=True).clip(1e-300)
            along = scores @ axis.swapaxes(1, 2) * inside[..., None]
        alone = np.arange(labels.shape[1]) == furthest[:, None]
        starts += [np.where(leaves, count, labels) for leaves in (along[..., 0] > 0, alone)]
    kept = np.stack(starts, axis=1)
    if count > 1:
        trial = problem.settle(kept, count + 1, 1)
        kept = np.take_along_axis(trial.labels, trial.total.argsort(axis=1)[:, :2, None], axis=1)
    return problem.settle(kept, count + 1, QUICK_STEPS)


def jolted(found: Assignment, order: IntArray, rng: np.random.Generator) -> IntArray:
    """Labels near those ``found``; ``order`` (N,) ranks the entities by their data.

    In half of them a group is dissolved, and starts anew from one entity. In the others a few
    entities that are near a border cross it.
    """
    labels, (outcomes, chains, count, n) = found.labels, found.costs.shape
    own = labels[:, :, None] == np.arange(count)[:, None]
    others = np.where(own, np.inf, found.costs)
    second, margin = nearest(others), others.min(axis=2) - (found.costs * own).sum(axis=2)

    dissolved = rng.integers(count, size=(outcomes, chains, 1))
    anew = np.where(labels == dissolved, second, labels)
    np.put_along_axis(anew, order[rng.integers(n, size=dissolved.shape)], dissolved, axis=2)

    ranks = rng.geometric(1 / _NEAR_A_BORDER, (outcomes, chains, _MOST_MOVED)).clip(max=n) - 1
    skipped = np.arange(_MOST_MOVED) > rng.integers(_MOST_MOVED, size=dissolved.shape)
    movers = np.take_along_axis(margin.argsort(axis=2), np.where(skipped, ranks[..., :1], ranks), 2)
    crossed = labels.copy()
    np.put_along_axis(crossed, movers, np.take_along_axis(second, movers, axis=2), axis=2)
    return np.where(rng.random(dissolved.shape) < 0.5, anew, crossed)


def thorough(
    problem: Problem, starts: IntArray, count: int, order: IntArray, seed: int = 0
) -> IntArray | None:
    """The best labels (N,) for one outcome; None if no grouping identifies its slopes.

    Chains begin at the ``starts`` (S, N) and at random labels. In each round every chain is
    jolted, and keeps the result if it is no worse. Now and then the worst copy the best.
    """
    rng, n = np.random.default_rng(seed), len(order)
    chains = int(np.clip(_WORK_IN_A_STEP // (problem.work * count), _FEWEST_CHAINS, _MOST_CHAINS))
    drawn = rng.integers(count, size=(chains, n))[:, np.argsort(order)]
    found = problem.settle(np.r_[starts, drawn][None], count, 2 * QUICK_STEPS)
    labels, costs, totals = found.labels[0], found.costs[0], _valid_totals(problem, found)
    # Time effects make many more local optima than slopes do.
    idle, patience = 0, max(chains * (count - 1) // (32 if problem.periods is None else 8), 1)
    for turn in range(_ROUNDS_PER_CHAIN * chains):
        lowest, kept = totals.min(), found._replace(labels=labels[None], costs=costs[None])
        found = problem.settle(jolted(kept, order, rng), count, QUICK_STEPS)
        tried = _valid_totals(problem, found)
        better = tried <= totals
        labels[better], costs[better] = found.labels[0, better], found.costs[0, better]
        totals[better] = tried[better]
        idle = 0 if totals.min() + 1e-9 * abs(found.total.min()) < lowest else idle + 1
        if idle >= patience:
            break
        if turn % 10 == 9:
            ranked, quarter = np.argsort(totals, kind="stable"), len(totals) // 4
            for values in (labels, costs, totals):
                values[ranked[-quarter:]] = values[ranked[:quarter]]
    return labels[totals.argmin()] if np.isfinite(totals.min()) else None


def _valid_totals(problem: Problem, found: Assignment) -> FloatArray:
    valid = problem.identified(found.labels, found.costs.shape[2])
    return np.where(valid, found.total, np.inf)[0]
