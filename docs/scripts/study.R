# 1. Data
library(plm)

data <- read.csv("solow.csv")
panel <- pdata.frame(data, index = c("isocode", "year"))
growth <- diff(log_rgdpo) ~ diff(log_ck) + diff(log_hc)

# 2. Fixed effects, and common shocks in the residuals
fe <- plm(growth, panel, model = "within")
cd <- pcdtest(fe, test = "cd")

# 3. A unit root in the level
cips <- cipstest(panel$log_rgdpo, lags = 1,
                 type = "trend", truncated = TRUE)


# 4. Cointegration
# (not in plm)



# 5. Equal slopes
# (plm has only an F test, without averages)
f <- pooltest(growth, panel, model = "within")

# 6. Breaks
# (strucchange dates them in one series at a time)


# 7. Pooled CCE and CCE mean group
pooled <- pcce(growth, panel, model = "p")
mg <- pcce(growth, panel, model = "mg")


# 8. The long run, and Hausman's test
# (plm's pmg is the mean group, not the pooled one)



# 9. Granger causality
panel$dy <- diff(panel$log_rgdpo)
panel$dk <- diff(panel$log_ck)
granger <- pgrangertest(dy ~ dk, subset(panel, !is.na(dy)))

# 10. The table
table <- sapply(list(fe, pooled, mg), coef)
print(table)

# 11. Random effects, and the textbook tests
re <- plm(growth, panel, model = "random")
fe_or_re <- phtest(fe, re)
serial <- pwartest(fe)


# 12. First-generation tests
ips <- purtest(panel$log_rgdpo, test = "ips",
               exo = "trend", lags = 1, dfcor = TRUE)
