"""Time, peak memory, and the share of time in matrix products."""

import dis
import sys
import time
import tracemalloc
from unittest import mock

import numpy as np
import statsmodels.formula.api as smf

import panelbreaks as pb
from benchmarks.report import verdict

FORMULA = "y ~ x1 + x2 + x3 + x4"
_MATMUL = 4  # BINARY_OP's argument for @


def seconds(work, repeats=3):
    """The fastest of a few runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def seconds_in_products(work):
    """Time in the package's ``@`` operators and ``tensordot`` calls, by tracing its bytecode."""
    total, since, tensordot = 0.0, None, np.tensordot

    def trace(frame, event, _):
        nonlocal total, since
        if since is not None:
            total, since = total + time.perf_counter() - since, None
        if not frame.f_globals.get("__name__", "").startswith("panelbreaks"):
            return None
        frame.f_trace_opcodes = True
        code, argument = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
        if event == "opcode" and code == dis.opmap["BINARY_OP"] and argument == _MATMUL:
            since = time.perf_counter()
        return trace

    def timed(*args):
        nonlocal total
        started = time.perf_counter()
        result = tensordot(*args)
        total += time.perf_counter() - started
        return result

    with mock.patch.object(np, "tensordot", timed):
        sys.settrace(trace)
        try:
            work()
        finally:
            sys.settrace(None)
    return total


def forget_limit_laws():
    """Empty the package's caches, as in a new process."""
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("panelbreaks.") else ():
            getattr(value, "cache_clear", lambda: None)()


def ols_seconds(data, repeats=3):
    return seconds(lambda: smf.ols(FORMULA, data).fit(), repeats)


def fitter(model, data, options=None, **settings):
    """From formula to result."""
    formula = "y" if model is pb.FixedTUnitRoot else FORMULA
    keys = {"entity": "entity", "time": "time"} | (options or {})
    return lambda: model.from_formula(formula, data, **keys).fit(rng=0, progress=False, **settings)


def at_most(limit, *values):
    return [f"{limit:g}", verdict(max(values) <= limit)]
