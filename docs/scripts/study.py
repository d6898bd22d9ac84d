# fmt: off
# 1. Data
import panelbreaks as pb

data = pb.datasets.load_solow()
panel = dict(data=data, entity="isocode", time="year")
growth = "D(log_rgdpo) ~ D(log_ck) + D(log_hc)"

# 2. Fixed effects, and common shocks in the residuals
fe = pb.PanelRegression.from_formula(growth, **panel).fit()
cd = pb.cd_test(fe)

# 3. A unit root in the level
cips = pb.CIPSTest.from_formula(
    "log_rgdpo", **panel, trend="ct",
).fit(lags=1, truncate=True, rng=0)

# 4. Cointegration
coint = pb.CointegrationTest.from_formula(
    "log_rgdpo ~ log_ck", **panel, trend="ct",
).fit(lags=1, leads=1, bandwidth=3, rng=0)

# 5. Equal slopes
delta = pb.SlopeHeterogeneity.from_formula(
    growth, **panel, csa=True).fit(rng=0)

# 6. Breaks
breaks = pb.MultipleBreaks.from_formula(
    growth, **panel).fit(rng=0)

# 7. Pooled CCE and CCE mean group
cce = pb.PanelRegression.from_formula(
    growth, **panel, csa=True)
pooled, mg = cce.fit(), cce.fit("mean-group")

# 8. The long run, and Hausman's test
ardl = pb.PanelARDL.from_formula(
    "log_rgdpo ~ log_ck", **panel)
pmg, mg_long = ardl.fit(), ardl.fit("mean-group")
hausman = pmg.hausman()

# 9. Granger causality
granger = pb.GrangerTest.from_formula(
    "D(log_rgdpo) ~ D(log_ck)", **panel,
).fit(lags=1, rng=0)

# 10. The table
table = pb.regression_table([fe, pooled, mg])
latex = table.as_latex()

# 11. Random effects, and the textbook tests
re = fe.model.fit("random-effects")
fe_or_re = pb.hausman_test(fe, method="classic", rng=0)
serial = pb.serial_test(fe, rng=0)
variances = pb.heteroskedasticity_test(fe, rng=0)

# 12. First-generation tests, and FMOLS
ips = pb.UnitRootTest.from_formula(
    "log_rgdpo", **panel, trend="ct",
).fit("ips", lags=1, rng=0)
pedroni = pb.CointegrationTest.from_formula(
    "log_rgdpo ~ log_ck", **panel,
).fit(method="pedroni", bandwidth=3, rng=0)
fmols = pb.PanelRegression.from_formula(
    "log_rgdpo ~ log_ck", **panel).fit("fmols")
