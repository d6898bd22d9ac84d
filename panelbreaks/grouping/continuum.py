"""Whether groups are more than a summary of differences that vary continuously."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.linalg import inverse, orthonormal_rows
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.pvalues import bootstrap_pvalue
from panelbreaks.grouping import search
from panelbreaks.grouping.bootstrap import SieveNull
from panelbreaks.grouping.design import GroupDesign
from panelbreaks.grouping.kmeans import Assignment, Problem


def continuum_pvalue(null_model: SieveNull, engine: Engine) -> float:
    """How often entities with no groups among them would look as grouped as the sample's."""
    return (
        _of_paths(null_model, engine) if null_model.design.timed else _of_slopes(null_model, engine)
    )


def _of_slopes(null_model: SieveNull, engine: Engine) -> float:
    """How often slopes with no groups in them would look as grouped as the sample's.

    They are drawn evenly from a box with the covariance of the entities' true slopes. Of all
    shapes without a gap, an even spread is about the one that k-means divides best.
    """
    design, null, p = null_model.design, null_model.null, len(null_model.design.varying)
    one = null.problem.settle(np.zeros((1, 1, len(null.labels)), dtype=np.intp), 1, 1)
    scores, gram = null.problem.scores(one)[0], design.gram[:, :p, :p]
    noise = null_model.noise(engine.stream(0, 0), 16).moments[..., :p]
    excess = scores.T @ scores - einsum("bnp,bnq->pq", noise, noise) / len(noise)
    flat = gram.reshape(len(gram), -1)
    effect = (flat.T @ flat).reshape(p, p, p, p).swapaxes(1, 2).reshape(p * p, p * p)
    values, axes = np.linalg.eigh(np.linalg.lstsq(effect, excess.ravel())[0].reshape(p, p))
    draw = partial(_continuous, null_model, axes * np.sqrt(3 * values.clip(0)))
    observed = _explained_share(null.problem, null.count)[0]
    return bootstrap_pvalue(observed, engine.run(draw, null_model.cells))


def _continuous(
    null_model: SieveNull, box: FloatArray, rng: np.random.Generator, count: int
) -> FloatArray:
    design, groups, noise = null_model.design, null_model.null.count, null_model.noise(rng, count)
    slopes = rng.uniform(-1, 1, (count, len(design.x), len(box)))[:, np.argsort(design.order)]
    signal = einsum("npq,bnq->bnp", design.gram[..., : len(box)], slopes @ box.T)
    parts = replace(noise, moments=noise.moments + signal).in_parts(2 * groups**2)
    return np.concatenate([_explained_share(part, groups) for part in parts])


def _explained_share(problem: Problem, count: int) -> FloatArray:
    """The share (B,) of the gain from each entity's own slopes that ``count`` groups make."""
    (pooled, found), p = _divided(problem, count), problem.varying
    scores = problem.scores(found)
    left = einsum("bnp,npq,bnq->b", scores, inverse(problem.gram[:, :p, :p]), scores)
    explained = pooled - found.total[:, 0]
    return explained / (explained + left)


def _divided(problem: Problem, count: int) -> tuple[FloatArray, Assignment]:
    """The cost (B,) of one group, and the ``count`` groups that quick splits lead to."""
    found = problem.settle(np.zeros((len(problem.moments), 1, len(problem.gram)), np.intp), 1, 1)
    pooled = found.total[:, 0]
    for groups in range(2, count + 1):
        found = problem.settle(search.best_of(search.split(problem, found)), groups, 2)
    return pooled, found


def _of_paths(null_model: SieveNull, engine: Engine) -> float:
    """How often paths with no groups in them would look as grouped as the sample's.

    They have the covariance over time of the residuals of one group, whatever it is. Each entity
    keeps its distance from the centre, in a random direction.
    """
    design, count = null_model.design, null_model.null.count
    resid = design.one_group().resid
    # Zeros in the empty cells would pass for noise, which makes paths harder to group.
    filled = pd.DataFrame(resid).where(design.own.mask).interpolate(axis=1, limit_direction="both")
    scores, sizes, axes = np.linalg.svd(filled.to_numpy()[design.order], full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-8 * sizes[0])
    distances = np.linalg.norm(scores[:, :rank], axis=1)
    draw = partial(_turned, design, distances, (sizes[:, None] * axes)[:rank], count)
    observed = _share_of_paths(design, resid[..., None], count)[0]
    return bootstrap_pvalue(observed, engine.run(draw, null_model.cells))


def _turned(
    design: GroupDesign,
    distances: FloatArray,
    axes: FloatArray,
    groups: int,
    rng: np.random.Generator,
    count: int,
) -> FloatArray:
    scores = rng.standard_normal((count, len(axes), len(distances)))
    scores *= distances / np.linalg.norm(scores, axis=1, keepdims=True)
    paths = axes.T @ orthonormal_rows(scores - scores.mean(axis=2, keepdims=True))
    outcomes = paths.T[np.argsort(design.order)] * design.own.mask[..., None]
    return _share_of_paths(design, design.own.remove(outcomes), groups)


def _share_of_paths(design: GroupDesign, outcomes: FloatArray, count: int) -> FloatArray:
    """The share (B,) of one group's sum of squares that ``count`` groups explain."""
    parts = [_divided(part, count) for part in design.problem(outcomes).in_parts(2 * count**2)]
    pooled, grouped = np.hstack([[one, found.total[:, 0]] for one, found in parts])
    return (pooled - grouped) / (pooled + einsum("ntb,ntb->b", outcomes, outcomes))
