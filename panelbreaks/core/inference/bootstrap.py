"""The one bootstrap engine: chunked, seeded by chunk, parallel through joblib."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np
import tqdm

from panelbreaks.core.arrays import FloatArray, chunks
from panelbreaks.core.errors import DataError, LimitError, OptionError
from panelbreaks.core.options import whole_number
from panelbreaks.core.records.bootstrap import BootstrapInfo

Seed = int | np.random.SeedSequence | np.random.Generator | None
#: ``draw(rng, count)`` returns an array with a leading axis of ``count`` replications.
Draw = Callable[[np.random.Generator, int], FloatArray]
Finish = Callable[[FloatArray], FloatArray]
Task = TypeVar("Task")

#: With this many replications a p-value's standard error is at most 0.0005.
MOST_REPS = 1_000_000
_QUIET_SECONDS = 2.0
_ROUND_SECONDS = 2.0
_MOST_REPS_IN_A_CHUNK = 1024
_REUSED_BYTES = 31 * 2**20


@dataclass(frozen=True)
class Bootstrap:
    """The bootstrap statistics, and how they were drawn."""

    scheme: str
    info: BootstrapInfo
    distribution: FloatArray
    seed: int | np.random.SeedSequence


class _Auto(str):
    """``progress="auto"``, and since when. Engines that are handed one share its clock."""

    def __init__(self, _: object) -> None:
        self.started = time.monotonic()

    def delay(self) -> float:
        """The seconds until a step shows its bar. Even after a long wait, a quick one does not."""
        return max(self.started + _QUIET_SECONDS - time.monotonic(), _QUIET_SECONDS / 10)


class Engine:
    """Runs replications so that one seed gives one answer for any ``n_jobs`` and backend."""

    def __init__(self, reps: int, rng: Seed, n_jobs: int | None, progress: bool | str) -> None:
        self.reps = check_replications("reps", reps)
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise OptionError(f"n_jobs must be a non-zero whole number; got {n_jobs!r}.")
        if progress not in (True, False, "auto"):
            raise OptionError(f"progress must be True, False or 'auto'; got {progress!r}.")
        self.n_jobs, self.progress = n_jobs, progress
        self.seed = resolve_seed(rng)
        if progress == "auto" and not isinstance(progress, _Auto):
            self.progress = _Auto(progress)

    def bar(self, total: int, title: str) -> Any:
        """A progress bar, to use as a context."""
        delay = self.progress.delay() if isinstance(self.progress, _Auto) else 0.0
        # The notebook's own bar warns where ipywidgets is not installed, and the plain one works.
        shown = {"disable": not self.progress, "delay": delay, "leave": False}
        return tqdm.tqdm(total=total, desc=title, **shown)

    def stream(self, *key: int) -> np.random.Generator:
        """The generator for one piece of work. The caller's SeedSequence is not advanced."""
        root = self.seed
        if not isinstance(root, np.random.SeedSequence):
            root = np.random.SeedSequence(root)
        # The constant keeps these streams apart from root.spawn(), which may have made the data.
        path = (*root.spawn_key, 0x70616E, *key)
        return np.random.default_rng(np.random.SeedSequence(root.entropy, spawn_key=path))

    def run(self, draw: Draw, cells: int, finish: Finish | None = None) -> FloatArray:
        """All replications of ``draw``, which needs ``cells`` array elements for each one.

        ``finish`` turns the draws into statistics. It gets several small chunks at once, so that
        it reads a large table less often.
        """
        parts = list(chunks(self.reps, max(cells, 2**20 // _MOST_REPS_IN_A_CHUNK)))
        tasks = [(j, part.stop - part.start) for j, part in enumerate(parts)]
        together = min(-(-64 // tasks[0][1]), 8) if finish else 1
        groups = [tasks[part] for part in chunks(len(tasks), 1, together)]
        sizes = [sum(count for _, count in group) for group in groups]
        work = partial(_draw_chunks, draw, finish, self)
        draws = np.concatenate(self.map(work, groups, sizes, "Bootstrap"))
        # NaN never exceeds the statistic, so it would count as evidence against the null.
        if lost := np.count_nonzero(np.isnan(draws).reshape(self.reps, -1).any(axis=1)):
            raise DataError(
                f"The statistic is undefined in {lost:,} of {self.reps:,} bootstrap replications, "
                "so there is no valid p-value. Choose another bootstrap, or pass bootstrap=None."
            )
        return draws

    def bootstrap(
        self, scheme: str, reason: str, draw: Draw, cells: int, finish: Finish | None = None
    ) -> Bootstrap:
        """`run`, with the record that a result keeps."""
        return Bootstrap(scheme, BootstrapInfo(reason), self.run(draw, cells, finish), self.seed)

    def map(
        self, work: Callable[[Task], Any], tasks: Sequence[Task], sizes: Sequence[int], title: str
    ) -> list[Any]:
        """``work`` on every task, in order, with a progress bar that counts ``sizes``."""
        workers = min(joblib.effective_n_jobs(self.n_jobs), len(tasks))
        results: list[Any] = []
        # Once glibc has freed a block this large it keeps smaller ones for reuse. Otherwise each
        # chunk gets fresh pages, which takes as long as the arithmetic on them.
        np.empty(_REUSED_BYTES, np.uint8)
        with self.bar(sum(sizes), title) as bar:
            if workers <= 1:
                for task, size in zip(tasks, sizes, strict=True):
                    results.append(work(task))
                    bar.update(size)
                return results
            # Rounds give progress on every backend, also those that cannot stream results.
            # Batches grow until a round outweighs the cost of sending the data again.
            batch = 1
            with joblib.Parallel(n_jobs=self.n_jobs) as parallel:
                while (done := len(results)) < len(tasks):
                    started = time.perf_counter()
                    batch = min(batch, -(-(len(tasks) - done) // workers))
                    starts = range(done, min(done + batch * workers, len(tasks)), batch)
                    jobs = (joblib.delayed(_run_all)(work, tasks[s : s + batch]) for s in starts)
                    results += [result for part in parallel(jobs) for result in part]
                    bar.update(sum(sizes[done : len(results)]))
                    if time.perf_counter() - started < _ROUND_SECONDS:
                        batch *= 3
        return results


def check_replications(name: str, value: Any) -> int:
    """``value`` as an int, if it is a number of replications within the limit."""
    count = whole_number(name, value, 1)
    if count > MOST_REPS:
        raise LimitError(
            f"{name} is limited to {MOST_REPS:,}; got {count:,}. {name}=9999 already gives a "
            "probability near 5% a standard error of 0.002."
        )
    return count


def _draw_chunks(
    draw: Draw, finish: Finish | None, engine: Engine, tasks: Sequence[tuple[int, int]]
) -> FloatArray:
    draws = np.concatenate([draw(engine.stream(index), count) for index, count in tasks])
    return draws if finish is None else finish(draws)


def _run_all(work: Callable[[Task], Any], tasks: Sequence[Task]) -> list[Any]:
    return [work(task) for task in tasks]


def resolve_seed(rng: Seed) -> int | np.random.SeedSequence:
    """A seed that can be recorded and passed back as ``rng``."""
    if rng is None:
        rng = np.random.default_rng()
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**53))
    if isinstance(rng, np.random.SeedSequence):
        return rng
    return whole_number("rng (an int, a SeedSequence or a Generator)", rng)
