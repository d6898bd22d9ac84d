"""Size, power and Stata's values for `cd_test`.

python -m benchmarks.dependence size --draws 1000
python -m benchmarks.dependence effects --draws 250
python -m benchmarks.dependence highered PATH/Example_9_3_1.dta
"""

import argparse
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import panelbreaks as pb

KEYS = {"entity": "entity", "time": "time"}
BURN_IN = 30


@dataclass(frozen=True)
class NullModel:
    """y = x + an entity effect + AR errors + a factor, and the regression fitted to it."""

    fit: str = "twoway"
    n: int = 50
    t: int = 50
    ar: float | tuple[float, float] = 0.5
    ma: float = 0.0
    loading_sd: float | None = None
    falling: str = ""
    entity_sd: float = 0.0
    missing: float = 0.0
    late: bool = False
    tails: bool = False
    lag: float = 0.0

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One sample, in long form."""
        n, t, shape = self.n, self.t, (self.n, self.t + BURN_IN)
        errors = rng.standard_t(4, shape) / 2**0.5 if self.tails else rng.standard_normal(shape)
        sd = np.where(np.arange(t + BURN_IN) < BURN_IN + t // 3, 2.5, 1.0)
        errors *= sd if self.falling == "shocks" else 1
        errors[:, 1:] += self.ma * errors[:, :-1]
        rho = rng.uniform(*self.ar, n) if isinstance(self.ar, tuple) else self.ar
        for s in range(1, t + BURN_IN):
            errors[:, s] += rho * errors[:, s - 1]
        errors *= sd if self.falling == "errors" else 1
        errors = errors[:, BURN_IN:] * np.exp(self.entity_sd * rng.standard_normal((n, 1)))
        x = rng.standard_normal((n, t))
        if self.loading_sd is not None:
            errors += rng.normal(1, self.loading_sd, (n, 1)) * rng.standard_normal(t)
        keep = rng.random((n, t)) >= self.missing
        if self.late:
            keep &= np.arange(t) >= rng.integers(0, t // 2, (n, 1)) * (rng.random((n, 1)) < 0.5)
        entity, period = np.nonzero(keep)
        y = lfilter([1], [1, -self.lag], x + errors) + rng.standard_normal((n, 1))
        return pd.DataFrame({"entity": entity, "time": period, "y": y[keep], "x": x[keep]})

    def fitted(self, data: pd.DataFrame):
        """The regression whose residuals are tested."""
        formula = "y ~ L(y) + x" if self.lag else "y ~ x"
        if self.fit.startswith("cce"):
            model = pb.PanelRegression.from_formula(formula, data, **KEYS, csa=True)
            return model.fit("mean-group" if self.fit == "cce-mg" else "pooled")
        return pb.PanelRegression.from_formula(formula, data, **KEYS, effects=self.fit).fit()


ALL_FAULTS = {"ar": (0, 0.85), "falling": "errors", "entity_sd": 0.5, "late": True, "tails": True}
SHORT = NullModel(n=1000, t=6)
NULLS = {
    "two-way": NullModel(),
    "pooled CCE": NullModel("cce"),
    "mean-group CCE": NullModel("cce-mg"),
    "entity effects": NullModel("entity"),
    "two-way, 20 x 30": NullModel(n=20, t=30),
    "pooled CCE, 20 x 30": NullModel("cce", 20, 30),
    "two-way, 20 x 200": NullModel(n=20, t=200),
    "pooled CCE that absorbs a factor": NullModel("cce", t=30, loading_sd=0.5),
    "two-way, lagged outcome": NullModel(t=30, ar=0.0, lag=0.6),
    "mean-group CCE, lagged outcome": NullModel("cce-mg", t=30, ar=0.0, lag=0.6),
    "two-way, random walks": NullModel(t=30, ar=1.0),
    "entity effects, random walks": NullModel("entity", t=30, ar=1.0),
    "two-way, MA(0.5)": NullModel(t=30, ar=0.0, ma=0.5),
    "two-way, 12% missing": NullModel(t=30, missing=0.12),
    "two-way, five faults": NullModel(t=30, **ALL_FAULTS),
    "pooled CCE, five faults": NullModel("cce", t=30, **ALL_FAULTS),
    "entity effects, 20 x 30, five faults": NullModel("entity", 20, 30, **ALL_FAULTS),
    "entity effects, 1,000 x 3": replace(SHORT, fit="entity", t=3),
    "two-way, 1,000 x 5": replace(SHORT, t=5),
    "pooled CCE, 1,000 x 8": replace(SHORT, fit="cce", t=8),
    "two-way, 1,000 x 6, falling variance": replace(SHORT, falling="shocks"),
    "two-way, 1,000 x 8, five faults": replace(SHORT, t=8, **ALL_FAULTS),
}
FACTORS = {
    "two-way, loadings' s.d. 0.5": NullModel(loading_sd=0.5),
    "two-way, s.d. 0.25": NullModel(loading_sd=0.25),
    "two-way, s.d. 0.25, white errors": NullModel(loading_sd=0.25, ar=0.0),
    "two-way, s.d. 0.5, 20 x 30": NullModel(n=20, t=30, loading_sd=0.5),
    "two-way, s.d. 0.5, 1,000 x 6": replace(SHORT, loading_sd=0.5),
    "entity effects, s.d. 0.5, 20 x 30": NullModel("entity", 20, 30, loading_sd=0.5),
}


def size(most: int, seed: int, word: str) -> None:
    """Rejections at 5% by the default and, on 100 draws, by CD. Two rows get ``most`` draws."""
    for name, world in (NULLS | FACTORS).items():
        if word not in name:
            continue
        draws = most if name in ("two-way", "pooled CCE") else most * 3 // 10
        rng, default, plain = np.random.default_rng(seed), [], []
        for draw in range(draws):
            fitted = world.fitted(world.draw(rng))
            default.append(pb.cd_test(fitted).pvalue <= 0.05)
            if draw < 100:
                plain.append(pb.cd_test(fitted, method="cd").pvalue <= 0.05)
        rate, mark = np.mean(default), ""
        if name in NULLS or name == next(iter(FACTORS)):
            mark = "ok" if (0.025 <= rate <= 0.08 if name in NULLS else rate >= 0.8) else "MISS"
        print(
            f"{name:40} {draws:5} draws: default {rate:6.1%}  CD {np.mean(plain):4.0%}  {mark}",
            flush=True,
        )


@dataclass(frozen=True)
class Study:
    """A `World` with weights, group effects or trends. pyfixest fits it, unless it has averages.

    ``weights`` is "size" (lognormal by entity) or "precision" (the same, but varying by period
    too, with each error's variance its inverse).
    """

    effects: str = "entity + time"
    world: NullModel = NullModel(t=20)
    weights: str = ""
    regions: int = 5
    trends: int = 0
    poisson: bool = False
    averages: bool = False

    def fitted(self, rng: np.random.Generator):
        """The fit to one sample, whose effects are all in the data."""
        import pyfixest as pf

        data, n = self.null_model.draw(rng), self.null_model.n
        entity, period = data["entity"].to_numpy(), data["time"].to_numpy()
        shares = rng.lognormal(size=self.regions)
        data["region"] = rng.choice(self.regions, n, p=shares / shares.sum())[entity]
        data["sector"] = rng.integers(0, self.regions, n)[entity]
        data["w"] = rng.lognormal(0, 1.5, n)[entity]
        if self.weights == "precision":
            data["w"] *= rng.lognormal(0, 0.5, len(data))
            data["y"] = data["x"] + (data["y"] - data["x"]) / np.sqrt(data["w"])
        shocks = np.zeros(len(data))
        for group in ("region", "sector"):
            if f"{group}^time" in self.effects:
                shocks += rng.standard_normal((self.regions, self.null_model.t))[
                    data[group], period
                ]
        if "+ time" in self.effects:
            shocks += rng.standard_normal(self.null_model.t)[period]
        if self.poisson:
            index = 2 + rng.standard_normal(n)[entity] + 0.3 * (shocks + data["x"])
            counts = data.assign(y=rng.poisson(np.exp(index)))
            return pf.fepois(f"y ~ x | {self.effects}", counts)
        if self.averages:
            return pb.PanelRegression.from_formula(
                "y ~ x", data, **KEYS, csa=True, weights="w"
            ).fit()
        terms, data["y"] = ["x"], data["y"] + shocks
        for degree in range(1, self.trends + 1):
            data[f"t{degree}"] = (period / self.null_model.t) ** degree
            data["y"] += rng.standard_normal(n)[entity] * data[f"t{degree}"]
            terms.append(f"C(entity):t{degree}")
        weights = "w" if self.weights else None
        return pf.feols(f"y ~ {' + '.join(terms)} | {self.effects}", data, weights=weights)


BY_REGION, CROSSED = "entity + region^time", "entity + region^time + sector^time"
FAULTY = NullModel(t=20, **ALL_FAULTS)
STUDIES = {
    "two-way, weights by entity": Study(weights="size"),
    "two-way, weights tied to the variance": Study(weights="precision"),
    "entity effects, weights tied to the variance": Study("entity", weights="precision"),
    "pooled CCE, weights by entity": Study("entity", weights="size", averages=True),
    "pooled CCE, weights tied to the variance": Study("entity", weights="precision", averages=True),
    "3 regions by period, 24 x 16": Study(BY_REGION, NullModel(n=24, t=16), regions=3),
    "5 regions by period": Study(BY_REGION),
    "15 regions by period": Study(BY_REGION, regions=15),
    "15 regions by period, five faults": Study(BY_REGION, FAULTY, regions=15),
    "40 regions by period, 300 x 8": Study(BY_REGION, NullModel(n=300, t=8), regions=40),
    "regions and sectors by period": Study(CROSSED),
    "two-way, linear trends": Study(trends=1),
    "two-way, quadratic trends": Study(trends=2),
    "entity effects, linear trends": Study("entity", trends=1),
    "regions by period, weights, trends": Study(BY_REGION, weights="precision", trends=1),
    "Poisson, two-way": Study(poisson=True),
    "Poisson, regions by period": Study(BY_REGION, poisson=True),
    "power: 5 regions by period, loadings' s.d. 0.5": Study(
        BY_REGION, NullModel(t=20, loading_sd=0.5)
    ),
}


def effects(draws: int, seed: int, word: str) -> None:
    """Rejections at 5% by the default, after weights, group effects and trends."""
    for name, study in STUDIES.items():
        if word not in name:
            continue
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(action="ignore"):  # pyfixest's, of singletons
            pvalues = [pb.cd_test(study.fitted(rng), **KEYS).pvalue for _ in range(draws)]
        rate = np.mean(np.array(pvalues) <= 0.05)
        mark = "" if name.startswith("power") else "ok" if 0.025 <= rate <= 0.075 else "MISS"
        print(f"{name:48} {draws:5} draws: {rate:6.1%}  {mark}", flush=True)


def highered(path: str) -> None:
    """The residuals of a dynamic CCE model, against a public log of Stata's xtcd2."""
    levels = ["lny1", "lnx1", "lnx2", "lnx3"]
    terms = [f"L(D({name}))" for name in levels] + ["L(lny1)", *levels[1:]]
    options = {"entity": "fips", "time": "FY", "csa": levels, "csa_lags": 3}
    formula = f"D(lny1) ~ {' + '.join(terms)}"
    fitted = pb.PanelRegression.from_formula(formula, pd.read_stata(path), **options)
    fitted = fitted.fit("mean-group")
    plain = pb.cd_test(fitted, method="cd")
    for name, ours, stata, digits in (
        ("CD", plain.statistic, -2.75, 2),
        ("CD*", pb.cd_test(fitted, method="cd*").statistic, -1.97, 2),
        ("exponent", plain.exponent, 0.5512878, 7),
    ):
        print(
            f"{name:9} {ours:10.7f}  Stata {stata}",
            "ok" if round(ours, digits) == stata else "MISS",
        )
    print(f"p-values: CD {plain.pvalue:.3f}, the default {pb.cd_test(fitted).pvalue:.3f}")


def main() -> None:
    """Run one part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["size", "effects", "highered"])
    parser.add_argument("path", nargs="?", help="the .dta file, for highered")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--only", default="", help="text in the names of the rows to run")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    if args.part == "size":
        size(args.draws, args.seed, args.only)
    elif args.part == "effects":
        effects(args.draws, args.seed, args.only)
    elif args.path is None:
        parser.error("highered needs the path of Example_9_3_1.dta")
    else:
        highered(args.path)


if __name__ == "__main__":
    main()
