# Panel mixed logits whose integrals have converged, for the tests and the benchmark. The estimates
# and errors are from importance sampling in plain R with 8,192 to 32,768 draws a person. They are
# good to about 0.1 in log-likelihood, 0.07 errors in the estimates and 4% in the errors.

all_of_kind <- function(names, kind) stats::setNames(rep(kind, length(names)), names)

supplier_model <- function(...) {
  snm_model(
    ~ b_pf * pf + b_cl * cl + b_loc * loc + b_wk * wk + b_tod * tod + b_seas * seas, ~choice,
    situation = ~obsID, alternative = ~alt, ...
  )
}

# `utility` is written in `tc`, `tt`, `hw`, `ch` and `asc`, which the second route lacks.
route_model <- function(utility = quote(b_tc * tc + b_tt * tt + b_hw * hw + b_ch * ch), ...) {
  of_route <- function(route) {
    own <- lapply(stats::setNames(nm = c("tc", "tt", "hw", "ch")), paste0, route)
    own <- c(lapply(own, as.name), asc = if (route == 1) quote(asc) else 0)
    stats::as.formula(call("~", do.call(substitute, list(utility, own))))
  }
  snm_model(lapply(c("1" = 1, "2" = 2), of_route), ~choice, ...)
}

swiss_routes <- function() public_data("apollo_swissroutechoice.csv")

# Each has a `model`, a function that gives its `data`, and the `panel`.
panel_cases <- function() {
  tastes <- all_of_kind(paste0("b_", c("pf", "cl", "loc", "wk", "tod", "seas")), "normal")
  list(
    electricity_independent = list(
      model = supplier_model(random = tastes),
      data = function() snmchoice::electricity, panel = ~id,
      loglik = -3878.87, known = rbind(
        b_pf = c(-1.0116, 0.0392), b_cl = c(-0.23316, 0.0262), b_loc = c(2.3552, 0.135),
        b_wk = c(1.6784, 0.0985), b_tod = c(-9.7318, 0.35), b_seas = c(-9.8908, 0.338),
        sd_b_pf = c(0.22311, 0.02), sd_b_cl = c(0.41051, 0.0253), sd_b_loc = c(1.8903, 0.131),
        sd_b_wk = c(1.2508, 0.0971), sd_b_tod = c(2.5046, 0.203), sd_b_seas = c(1.6097, 0.193)
      )
    ),
    electricity_correlated = list(
      model = supplier_model(random = tastes, correlated = TRUE),
      data = function() snmchoice::electricity, panel = ~id,
      loglik = -3668.07, known = rbind(
        b_pf = c(-1.0994, 0.0697), b_cl = c(-0.26271, 0.0294), b_loc = c(2.6694, 0.167),
        b_wk = c(2.0157, 0.129), b_tod = c(-10.373, 0.599), b_seas = c(-10.499, 0.588),
        sd_b_pf = c(0.89435, 0.0706), chol_b_pf_b_cl = c(0.060046, 0.0401),
        chol_b_pf_b_loc = c(1.131, 0.206), chol_b_pf_b_wk = c(0.63397, 0.162),
        chol_b_pf_b_tod = c(7.2314, 0.62), chol_b_pf_b_seas = c(7.137, 0.593),
        sd_b_cl = c(0.44341, 0.0281), chol_b_cl_b_loc = c(0.41107, 0.186),
        chol_b_cl_b_wk = c(0.16528, 0.143), chol_b_cl_b_tod = c(0.027492, 0.243),
        chol_b_cl_b_seas = c(-0.253, 0.183), sd_b_loc = c(1.9741, 0.182),
        chol_b_loc_b_wk = c(1.1371, 0.161), chol_b_loc_b_tod = c(0.34738, 0.323),
        chol_b_loc_b_seas = c(0.019248, 0.237), sd_b_wk = c(1.0308, 0.0886),
        chol_b_wk_b_tod = c(-0.14586, 0.315), chol_b_wk_b_seas = c(-0.28468, 0.222),
        sd_b_tod = c(3.231, 0.217), chol_b_tod_b_seas = c(1.2972, 0.188),
        sd_b_seas = c(1.9805, 0.148)
      )
    ),
    route_correlated = list(
      model = route_model(
        random = all_of_kind(c("b_tc", "b_tt", "b_hw", "b_ch"), "negative_lognormal"),
        correlated = TRUE
      ),
      data = swiss_routes, panel = ~ID,
      loglik = -1406.11, known = rbind(
        b_tc = c(-0.45691, 0.207), b_tt = c(-1.3589, 0.164), b_hw = c(-2.4181, 0.15),
        b_ch = c(1.1427, 0.147), sd_b_tc = c(1.975, 0.228), chol_b_tc_b_tt = c(1.2516, 0.203),
        chol_b_tc_b_hw = c(0.87214, 0.225), chol_b_tc_b_ch = c(1.078, 0.196),
        sd_b_tt = c(0.52412, 0.0756), chol_b_tt_b_hw = c(0.12515, 0.206),
        chol_b_tt_b_ch = c(0.33879, 0.173), sd_b_hw = c(0.99053, 0.137),
        chol_b_hw_b_ch = c(0.34153, 0.138), sd_b_ch = c(0.7693, 0.108)
      )
    ),
    yogurt_independent = list(
      model = yogurt_model(
        ~ price * .data$price + feat * .data$feat + hiland * (brand == "hiland") +
          weight * (brand == "weight") + yoplait * (brand == "yoplait"),
        random = all_of_kind(c("price", "feat", "hiland", "weight", "yoplait"), "normal")
      ),
      data = function() snmchoice::yogurt, panel = ~id,
      loglik = -1225.24, known = rbind(
        price = c(-0.53804, 0.0706), feat = c(0.99585, 0.283), hiland = c(-6.0397, 0.664),
        weight = c(-3.3271, 0.612), yoplait = c(0.78581, 0.443), sd_price = c(0.38988, 0.0714),
        sd_feat = c(1.1455, 0.379), sd_hiland = c(2.7934, 0.573), sd_weight = c(4.3631, 0.592),
        sd_yoplait = c(3.7832, 0.451)
      )
    )
  )
}

fit_case <- function(case, ...) snm_fit(case$model, case$data(), panel = case$panel, ...)

# The fit's distance from the case's values: in log-likelihood, in the worst estimate's errors, and
# as a share of the worst error.
misses_of <- function(fit, case) {
  known <- case$known[names(coef(fit)), ]
  c(
    loglik = abs(fit$loglik - case$loglik),
    estimate = max(abs(coef(fit) - known[, 1]) / known[, 2]),
    error = max(abs(sqrt(diag(vcov(fit))) / known[, 2] - 1))
  )
}

# Few plain draws are far from the integral, which these tests do not mind.
with_rough_draws <- function(expr) suppressWarnings(expr, classes = "snm_warning_draws")

# Long data of `n_persons` whose coefficients are `means` plus `factor` times standard normals.
panel_rows <- function(means, factor, n_persons, n_tasks, n_alternatives = 3) {
  rows <- expand.grid(alt = 1:n_alternatives, task = 1:n_tasks, id = 1:n_persons)
  rows$situation <- (rows$id - 1) * n_tasks + rows$task
  x <- matrix(stats::rnorm(nrow(rows) * length(means)), ncol = length(means))
  colnames(x) <- paste0("x", seq_along(means))
  tastes <- t(means + factor %*% matrix(stats::rnorm(ncol(factor) * n_persons), ncol(factor)))
  rows$index <- rowSums(x * tastes[rows$id, ])
  utility <- rows$index - log(stats::rexp(nrow(rows)))
  rows$chosen <- utility == stats::ave(utility, rows$situation, FUN = max)
  cbind(rows, x)
}

attributes_of <- function(rows) grep("^x[0-9]+$", names(rows), value = TRUE)

# Every attribute of such rows has a normal coefficient.
fit_attributes <- function(rows, ..., correlated = TRUE, estimator = snm_fit) {
  names <- attributes_of(rows)
  estimator(stats::reformulate(c(names, 0), "chosen"), rows,
    situation = ~situation, alternative = ~alt, panel = ~id,
    random = all_of_kind(names, "normal"), correlated = correlated, ...
  )
}

# The lower Cholesky factor among parameters `x`, which has it row by row after the `n` means.
factor_among <- function(x, n) {
  cells <- upper.tri(diag(n), diag = TRUE)
  t(replace(0 * cells, cells, x[n + seq_len(sum(cells))]))
}

# The means and the cells of the covariance, with their standard errors.
moments_and_errors <- function(x, covariance, n) {
  moments <- function(x) c(x[1:n], tcrossprod(factor_among(x, n))[lower.tri(diag(n), diag = TRUE)])
  jacobian <- sapply(seq_along(x), function(k) { # differences of a quadratic are exact
    (moments(replace(x, k, x[k] + 1)) - moments(replace(x, k, x[k] - 1))) / 2
  })
  cbind(estimate = moments(x), error = sqrt(rowSums((jacobian %*% covariance) * jacobian)))
}

# The log-likelihood of fit_attributes() at `x` in plain R, with its gradient and Hessian if
# `with_derivatives`. Each person's standard normals come from a t distribution around their mode.
plain_importance <- function(rows, x, n_draws, with_derivatives = TRUE, df = 12) {
  names <- attributes_of(rows)
  n <- length(names)
  factor <- factor_among(x, n)
  cells <- which(upper.tri(factor, diag = TRUE), arr.ind = TRUE)
  of_row <- c(1:n, cells[, 2]) # each parameter multiplies one of (1, z) in one coefficient
  of_column <- c(rep(1, n), 1 + cells[, 1])
  persons <- lapply(split(rows, rows$id), function(own) {
    design <- as.matrix(own[names])
    task <- match(own$task, unique(own$task))
    at <- function(z) {
      exps <- exp(design %*% (x[1:n] + factor %*% z))
      p <- exps / rowsum(exps, task)[task, , drop = FALSE]
      list(p = p, log = colSums(log(p[own$chosen, , drop = FALSE])) - colSums(z^2) / 2)
    }
    loadings <- design %*% factor
    mode <- matrix(0, n)
    for (share in rep(c(0.2, 0.5, 1), c(8, 4, 3))) {
      p <- c(at(mode)$p)
      precision <- diag(n) + crossprod(loadings * sqrt(p)) - crossprod(rowsum(loadings * p, task))
      mode <- mode + share * solve(precision, crossprod(loadings, own$chosen - p) - mode)
    }
    half <- matrix(stats::rnorm(n * n_draws / 2), n)
    half <- half * rep(sqrt(df / stats::rchisq(n_draws / 2, df)), each = n)
    root <- chol(precision)
    z <- c(mode) + backsolve(root, cbind(half, -half))
    there <- at(z)
    weight <- exp(there$log + (df + n) / 2 * log1p(colSums(half^2) / df))
    value <- log(mean(weight)) - sum(log(diag(root))) + n / 2 * log(df / 2) + lgamma(df / 2) -
      lgamma((df + n) / 2)
    if (!with_derivatives) {
      return(list(value = value))
    }
    weight <- weight / sum(weight)
    multipliers <- rbind(1, z)[of_column, ]
    scores <- crossprod(design, own$chosen - there$p)[of_row, ] * multipliers
    squares <- function(m, w = weight) m %*% (t(m) * w)
    gradient <- drop(scores %*% weight)
    hessian <- squares(scores) - tcrossprod(gradient)
    for (i in seq_along(task)) {
      hessian <- hessian - squares(design[i, of_row] * multipliers, weight * there$p[i, ])
    }
    for (i in split(seq_along(task), task)) {
      hessian <- hessian + squares(crossprod(design[i, ], there$p[i, ])[of_row, ] * multipliers)
    }
    list(value = value, gradient = gradient, hessian = hessian)
  })
  Reduce(function(a, b) Map(`+`, a, b), persons)
}
