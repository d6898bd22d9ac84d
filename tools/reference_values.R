# Writes tests/data/r_reference.csv: values from R's plm and strucchange on the bundled data.
# Usage, from the repository's root: Rscript tools/reference_values.R
suppressMessages({library(plm); library(strucchange)})
rows <- list()
keep <- function(name, values) {
  rows[[length(rows) + 1]] <<- data.frame(name = name, value = sprintf("%.12g", unname(values)))
}

solow <- read.csv("panelbreaks/datasets/solow.csv")
solow$growth <- ave(solow$log_rgdpo, solow$isocode, FUN = function(v) c(NA, diff(v)))
solow <- solow[solow$year > 1960, ]
# The tests delete the same rows.
holes <- (match(solow$isocode, sort(unique(solow$isocode))) * 7 + solow$year * 3) %% 11 == 0
model <- growth ~ log_hc + log_ck + log_ngd
for (sample in c("balanced", "unbalanced")) {
  data <- pdata.frame(solow[sample == "balanced" | !holes, ], index = c("isocode", "year"))
  mg <- pmg(model, data, model = "mg")
  keep(paste(sample, "mg params"), coef(mg)[-1])
  keep(paste(sample, "mg bse"), sqrt(diag(vcov(mg)))[-1])
  cce <- pcce(model, data, model = "mg")
  keep(paste(sample, "cce params"), coef(cce))
  keep(paste(sample, "cce bse"), sqrt(diag(vcov(cce))))
  keep(paste(sample, "cd variable"), pcdtest(data$growth, test = "cd")$statistic)
  keep(paste(sample, "cd mg residuals"), pcdtest(model, data, test = "cd")$statistic)
  keep(paste(sample, "cd within residuals"), pcdtest(plm(model, data), test = "cd")$statistic)
}

growth <- read.csv("panelbreaks/datasets/growth.csv")
japan <- growth[growth$isocode == "JPN", ]
y <- diff(log(japan$rgdpna))
x <- diff(log(japan$emp))
years <- japan$year[-1]
for (case in list(list("mean", y ~ 1), list("slope", y ~ x))) {
  found <- breakpoints(case[[2]], h = 0.15)
  keep(paste("japan", case[[1]], "ssr"), summary(found)$RSS["RSS", 1:4])
  for (m in 1:3) keep(paste("japan", case[[1]], "dates", m), years[breakpoints(found, m)$breakpoints])
  for (m in 1:2) {
    limits <- confint(found, breaks = m)$confint
    keep(paste("japan", case[[1]], "intervals", m), years[t(limits)])
  }
}
write.csv(do.call(rbind, rows), "tests/data/r_reference.csv", row.names = FALSE, quote = FALSE)
