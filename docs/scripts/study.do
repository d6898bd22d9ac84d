* 1. Data
import delimited solow.csv, clear
encode isocode, generate(id)
xtset id year
local growth d.log_rgdpo d.log_ck d.log_hc
local means cr(`growth')

* 2. Fixed effects, and common shocks in the residuals
eststo fe: xtreg `growth', fe vce(cluster id)
predict residual, e
xtcd2 residual

* 3. A unit root in the level
pescadf log_rgdpo, lags(1) trend


* 4. Cointegration
xtwest log_rgdpo log_ck, constant trend ///
    lags(1) leads(1) lrwindow(3) bootstrap(999)


* 5. Equal slopes
xthst `growth', crosssectional(`growth')


* 6. Breaks
xtbreak `growth'


* 7. Pooled CCE and CCE mean group
eststo pooled: xtdcce2 `growth', `means' ///
    pooled(d.log_ck d.log_hc)
eststo ccemg: xtdcce2 `growth', `means'

* 8. The long run, and Hausman's test
local ecm d.log_rgdpo d.log_ck, lr(l.log_rgdpo log_ck)
xtpmg `ecm' ec(ec) replace pmg
xtpmg `ecm' ec(ec) replace mg
hausman mg pmg, sigmamore

* 9. Granger causality
generate dy = d.log_rgdpo
generate dk = d.log_ck
xtgcause dy dk if year > 1960, lags(1)

* 10. The table
esttab fe pooled ccemg using table.tex, se booktabs

* 11. Random effects, and the textbook tests
xtreg `growth', re
estimates store re
xtreg `growth', fe
hausman . re
xttest3
generate dh = d.log_hc
xtserial dy dk dh

* 12. First-generation tests, and FMOLS
xtunitroot ips log_rgdpo, lags(1) trend
xtcointtest pedroni log_rgdpo log_ck, kernel(bartlett 3)
xtcointreg log_rgdpo log_ck, est(fmols)
