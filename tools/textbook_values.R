# The values of plm 2.6-2 in tests/textbook/test_textbook.py, on a panel without random numbers.
#     Rscript tools/textbook_values.R
library(plm)
d <- expand.grid(time = 0:5, entity = 0:29)
r <- seq_len(nrow(d)) - 1
d$x1 <- sin(r^2) + cos(d$entity^2)
d$x2 <- cos(3 * r^2 + 1) + d$time / 4
d$z <- sin(5 * d$entity^2)
d$y <- d$x1 - d$x2 + d$z + sin(7 * r^2 + 2) + sin(2 * d$entity^2 + 1)
d <- d[r %% 7 != 3 & r %% 11 != 0, c("entity", "time", "y", "x1", "x2", "z")]
show <- function(name, values) cat(name, format(unname(values), digits = 10), "\n")
f <- y ~ x1 + x2 + z
random <- plm(f, d, model = "random")
show("params", coef(random))
show("nonrobust", sqrt(diag(vcov(random))))
show("cluster", sqrt(diag(vcovHC(random))))
show("time effects", coef(plm(y ~ x1 + x2 + z + factor(time), d, model = "random"))[2:4])
show("classic", phtest(f, d)$statistic)
# This form miscounts its columns if a regressor is constant within entities.
show("robust", phtest(y ~ x1 + x2, d, method = "aux", vcov = vcovHC)$statistic)
show("f", pFtest(f, d)$statistic)
show("lm", plmtest(f, d, type = "bp")$statistic)
