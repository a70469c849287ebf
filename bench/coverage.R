# How often 95% intervals cover the truth, on 500 simulated data sets for each family.
# With snmchoice installed, from the package's root: Rscript bench/coverage.R
library(snmchoice)
source("bench/data.R")
source("bench/many.R")
set.seed(1)

model <- function(...) {
  snm_model(
    list(
      a = ~ b_x * x_a + b_z * z_a, b = ~ asc_b + b_x * x_b + b_z * z_b,
      c = ~ asc_c + b_x * x_c + b_z * z_c
    ),
    choice = ~choice, available = list(c = ~has_c), ...
  )
}
common <- c(b_x = 1, b_z = -0.7, asc_b = 0.3, asc_c = -0.4)
families <- list(
  logit = list(model = model(), truth = common),
  nested = list(
    model = model(nests = list(pair = snm_nest(~mu, c("a", "b")))), truth = c(common, mu = 2)
  ),
  "panel mixed" = list(
    model = model(random = c(b_x = "normal", b_z = "normal")),
    truth = c(common, sd_b_x = 0.8, sd_b_z = 0.6), panel = ~id
  ),
  "correlated panel" = list(
    model = model(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE),
    truth = c(common, sd_b_x = 0.8, chol_b_x_b_z = 0.4, sd_b_z = 0.6), panel = ~id
  ),
  "lognormal panel" = list(
    model = model(random = c(b_x = "lognormal", b_z = "negative_lognormal")),
    truth = c(replace(common, 1:2, c(0, -0.4)), sd_b_x = 0.8, sd_b_z = 0.6), panel = ~id
  )
)

covers <- function(family, n = 3000) {
  rows <- data.frame(id = rep(seq_len(n / 10), each = 10), has_c = runif(n) < 0.8)
  rows[paste0(rep(c("x_", "z_"), 3), rep(c("a", "b", "c"), each = 2))] <- rnorm(6 * n)
  rows$choice <- simulate(family$model, data = rows, par = family$truth, panel = family$panel)$sim_1
  fit <- snm_fit(
    family$model, rows,
    panel = family$panel, draws = snm_draws(seed = sample(1e6, 1))
  )
  stopifnot(fit$converged)
  sapply(c("hessian", "robust", "bhhh"), function(type) {
    interval <- confint(fit, names(family$truth), type = type)
    interval[, 1] <= family$truth & family$truth <= interval[, 2]
  })
}

coverage <- do.call(rbind, unname(Map(function(family, name) {
  shares <- Reduce(`+`, replicate(500, covers(family), simplify = FALSE)) / 500
  data.frame(family = name, parameter = rownames(shares), 100 * shares, row.names = NULL)
}, families, names(families))))
coverage <- rbind(coverage, coverage_of_many())
print(coverage)
write.csv(coverage, "vignettes/figures/coverage.csv", row.names = FALSE)
