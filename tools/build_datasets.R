# Rebuild the bundled CSV files from the R package pwt8 (Debian: r-cran-pwt8).
# Run from the repository root: Rscript tools/build_datasets.R
data("pwt8.0", "pwt8.1", package = "pwt8")

tidy <- function(frame, years) {
  frame$isocode <- as.character(frame$isocode)
  frame <- frame[frame$year %in% years & !duplicated(frame[c("isocode", "year")]), ]
  frame[order(frame$isocode, frame$year), ]
}
save_csv <- function(frame, name) {
  write.csv(frame, file.path("panelbreaks", "datasets", name),
            row.names = FALSE, na = "", fileEncoding = "UTF-8")
}

countries <- scan(what = "", quiet = TRUE, text = "
  AUS AUT ARG BGD BEL BOL BRA CMR CAN CHL COL COD CRI CIV DNK DOM ECU EGY FIN FRA DEU GHA GRC
  GTM HKG IND IDN IRL ISR ITA JAM JPN JOR KEN MWI MYS MLI MEX MAR MOZ NLD NZL NER NOR PAK PER
  PHL PRT KOR SEN SGP ZAF ESP LKA SYR SWE CHE THA TZA TTO TUN TUR GBR UGA URY USA VEN ZMB ZWE")
growth <- tidy(pwt8.1[pwt8.1$isocode %in% countries, ], 1960:2011)
save_csv(growth[c("isocode", "country", "year", "rgdpna", "emp", "rkna", "hc")], "growth.csv")

solow <- tidy(pwt8.0, 1960:2007)
complete <- tapply(complete.cases(solow[c("rgdpo", "pop", "hc", "ck")]), solow$isocode, all)
solow <- solow[solow$isocode %in% setdiff(names(which(complete)), c("IND", "SGP")), ]
population_growth <- ave(solow$pop, solow$isocode, FUN = function(p) c(NA, p[-1] / head(p, -1) - 1))
# Where population fell by over 5% (Cyprus 1974, Rwanda 1992-1994) the log is undefined. Zero
# growth there is what reproduces the xthst article's numbers.
population_growth[which(population_growth <= -0.05)] <- 0
save_csv(with(solow, data.frame(
  isocode, year,
  log_rgdpo = round(log(rgdpo / pop), 10), log_hc = round(log(hc), 10),
  log_ck = round(log(ck), 10), log_ngd = round(log(population_growth + 0.05), 10)
)), "solow.csv")
