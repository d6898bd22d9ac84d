"""What estimating the groups adds to the errors, and how sure each label is."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.covariance import FEWEST_CLUSTERS
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.grouping import search
from panelbreaks.grouping.bootstrap import SieveNull
from panelbreaks.grouping.design import GroupDesign, Solution
from panelbreaks.grouping.kmeans import Problem

#: A draw is searched from as many jolts of its groups as make this much `Problem.work` a step.
_WORK_IN_A_DRAW, _MOST_JOLTS, _ROUNDS = 2**14, 8, 2


@dataclass(frozen=True)
class Regrouping:
    """The ``added`` covariance of the coefficients, and each label's ``certainty`` (N,)."""

    added: FloatArray
    certainty: FloatArray


def regrouping(null_model: SieveNull, chosen: Solution, engine: Engine) -> Regrouping:
    """Draw samples near the real one, and compare their own groups with those ``chosen``.

    Random weights on the entities show the variance that regrouping adds. A second set of errors
    on top of the real ones shows how often an entity changes its group, and the bias from that.
    """
    design, size = (
        null_model.design,
        len(_coefficients(null_model.design, chosen.found.centres.slopes[0])[0]),
    )
    estimate = _coefficients(design, chosen.found.centres.slopes[0])
    draw = partial(_reweighted, design, chosen)
    free, held = np.hsplit(
        engine.run(draw, null_model.cells)[:, : 2 * size] - np.tile(estimate, 2), 2
    )
    noisy = engine.run(partial(_noisier, null_model, chosen), null_model.cells)
    moved, unmoved, stayed = np.hsplit(noisy, [size, 2 * size])
    bias = (moved - unmoved).mean(axis=0)
    added = _excess(free, held) + np.outer(bias, bias)

    # The spread between a few entities says little about their error, and that of one nothing.
    units = design.pooled.panel.units.cluster_codes
    owners = np.arange(len(chosen.labels)) if units is None else units
    few = [len(set(owners[chosen.labels == g])) < FEWEST_CLUSTERS for g in range(chosen.count)]
    small = np.zeros(size)
    small[: chosen.count * len(design.varying)] = np.repeat(few, len(design.varying))
    gaps = (unmoved - estimate) * small
    certainty = np.where(design.informative, stayed.mean(axis=0), np.nan)
    return Regrouping(added + gaps.T @ gaps / len(gaps), certainty)


def _coefficients(design: GroupDesign, slopes: FloatArray) -> FloatArray:
    """The centres' ``slopes`` (B, G, P) as departures (B, params) from the pooled slopes."""
    raw, p = slopes @ design.root, len(design.varying)
    return np.hstack([raw[..., :p].reshape(len(raw), -1), raw[:, 0, p:]])


def _excess(larger: FloatArray, smaller: FloatArray) -> FloatArray:
    """The positive part of the difference between the mean squares of two sets of draws."""
    unit = np.sqrt(np.square(larger).mean(axis=0) + np.square(smaller).mean(axis=0)).clip(1e-300)
    first, second = larger / unit, smaller / unit
    values, axes = np.linalg.eigh((first.T @ first - second.T @ second) / len(first))
    return (axes * values.clip(0)) @ axes.T * np.outer(unit, unit)


def _reweighted(
    design: GroupDesign, chosen: Solution, rng: np.random.Generator, count: int
) -> FloatArray:
    ranks, units = np.argsort(design.order), design.pooled.panel.units.cluster_codes
    if units is not None:  # a cluster takes the weight of its first entity
        first = np.full(units.max() + 1, len(ranks))
        np.minimum.at(first, units, ranks)
        ranks = first[units]
    weights = rng.exponential(size=(count, len(ranks)))[:, ranks]
    return _compared(design, chosen.problem.weighted(weights), chosen, rng, with_labels=False)


def _noisier(
    null_model: SieveNull, chosen: Solution, rng: np.random.Generator, count: int
) -> FloatArray:
    problem = null_model.noise(rng, count).plus(chosen.problem)
    return _compared(null_model.design, problem, chosen, rng, with_labels=True)


def _compared(
    design: GroupDesign,
    problems: Problem,
    chosen: Solution,
    rng: np.random.Generator,
    *,
    with_labels: bool,
) -> FloatArray:
    """For each outcome: the coefficients with its own groups, and with those ``chosen``; and
    whether each entity kept its label."""
    count, rows = chosen.count, []
    jolts = min(_WORK_IN_A_DRAW // (problems.work * count), _MOST_JOLTS)
    for problem in problems.in_parts(count * (1 + jolts)):
        start = np.tile(chosen.labels, (len(problem.moments), 1, 1))
        held = problem.settle(start, count, search.QUICK_STEPS, move=False)
        free = problem.settle(start, count, 2 * search.QUICK_STEPS)
        for _ in range(_ROUNDS if jolts else 0):
            copies = free._replace(
                labels=free.labels.repeat(jolts, axis=1), costs=free.costs.repeat(jolts, axis=1)
            )
            starts = np.hstack([free.labels, search.jolted(copies, design.order, rng)])
            best = search.best_of(problem.settle(starts, count, search.QUICK_STEPS))
            free = problem.settle(best, count, search.QUICK_STEPS)
        match = np.array([_matched(chosen.labels, labels, count) for labels in free.labels[:, 0]])
        slopes = np.take_along_axis(free.centres.slopes[:, 0], match[..., None], axis=1)
        row = [_coefficients(design, slopes), _coefficients(design, held.centres.slopes[:, 0])]
        if with_labels:
            row.append(match[:, chosen.labels] == free.labels[:, 0])
        rows.append(np.hstack(row))
    return np.vstack(rows)


def _matched(labels: IntArray, others: IntArray, count: int) -> IntArray:
    """For each group, the one among ``others`` that makes the most entities agree."""
    overlap = np.bincount(labels * count + others, minlength=count**2).reshape(count, count)
    return linear_sum_assignment(overlap, maximize=True)[1]
