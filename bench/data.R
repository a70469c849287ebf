# Data sets and models for the benchmark. All are seeded, and simulated rows are distinct.

# The tests' models and known values. Many need the folder in SNMCHOICE_DATA.
reference_models <- function() {
  helpers <- new.env()
  for (file in Sys.glob("tests/testthat/helper-*.R")) sys.source(file, helpers)
  helpers
}

modes <- c(train = 1, sm = 2, car = 3)

paper_model <- function(...) {
  snm_model(
    list(
      train = ~ asc_train + time_train * TRAIN_TT + cost_train * TRAIN_CO * (GA == 0) +
        headway * TRAIN_HE,
      sm = ~ asc_sm + time_sm * SM_TT + cost_sm * SM_CO * (GA == 0) + headway * SM_HE +
        senior * (AGE == 5),
      car = ~ time_car * CAR_TT + cost_car * CAR_CO + senior * (AGE == 5)
    ),
    choice = ~CHOICE, codes = modes, ...
  )
}

# Biogeme's Swissmetro example, with `time` as an expression of the time in hundreds of minutes.
commuter_model <- function(..., time = quote(minutes)) {
  utility <- function(constant, minutes, cost) {
    term <- do.call(substitute, list(time, list(minutes = bquote(.(minutes) / 100))))
    eval(bquote(~ .(constant) + b_time * .(term) + b_cost * .(cost) / 100))
  }
  snm_model(
    list(
      train = utility(quote(asc_train), quote(TRAIN_TT), quote(TRAIN_CO * (GA == 0))),
      sm = utility(0, quote(SM_TT), quote(SM_CO * (GA == 0))),
      car = utility(quote(asc_car), quote(CAR_TT), quote(CAR_CO))
    ),
    choice = ~CHOICE, codes = modes, available = list(car = ~CAR_AV), ...
  )
}

existing_nest <- list(existing = snm_nest(~mu, c("train", "car")))

with_rows <- function(keep) swissmetro[keep, ]
paper_rows <- with_rows(swissmetro$CHOICE != 0 & swissmetro$AGE != 6 & swissmetro$CAR_TT > 0)
commuters <- with_rows(swissmetro$CHOICE != 0 & swissmetro$PURPOSE %in% c(1, 3))
measures <- c("TRAIN_TT", "TRAIN_CO", "TRAIN_HE", "SM_TT", "SM_CO", "SM_HE", "CAR_TT", "CAR_CO")

# Resampled rows with jittered measures, and choices simulated from the fit to the real ones.
enlarged <- function(rows, model, n, seed = 1) {
  set.seed(seed)
  picked <- sample(nrow(rows), n, replace = TRUE)
  large <- list2DF(lapply(rows[c(measures, "GA", "AGE", "CAR_AV")], `[`, picked))
  large[measures] <- lapply(large[measures], function(x) x * stats::runif(n, 0.8, 1.2))
  large$CHOICE <- as.integer(stats::simulate(snm_fit(model, rows), newdata = large)$sim_1)
  large
}

# The long layout of the peers. `blocks` has, for each alternative, a list of its non-zero columns.
stack_blocks <- function(blocks, choice, available = NULL) {
  n <- length(choice)
  long <- list(obs = rep(seq_len(n), each = length(blocks)), alt = rep(seq_along(blocks), n))
  long$chosen <- as.integer(long$alt == rep(choice, each = length(blocks)))
  for (name in unique(unlist(lapply(blocks, names)))) {
    column_of <- function(block) {
      rep_len(as.double(if (name %in% names(block)) block[[name]] else 0), n)
    }
    long[[name]] <- c(t(vapply(blocks, column_of, numeric(n))))
  }
  if (!is.null(available)) {
    long <- lapply(long, `[`, which(t(available) == 1))
  }
  list2DF(long)
}

paper_long <- function(rows) {
  pays <- rows$GA == 0
  senior <- rows$AGE == 5
  stack_blocks(list(
    list(
      asc_train = 1, time_train = rows$TRAIN_TT / 100, cost_train = rows$TRAIN_CO * pays / 100,
      headway = rows$TRAIN_HE / 100
    ),
    list(
      asc_sm = 1, time_sm = rows$SM_TT / 100, cost_sm = rows$SM_CO * pays / 100,
      headway = rows$SM_HE / 100, senior = senior
    ),
    list(time_car = rows$CAR_TT / 100, cost_car = rows$CAR_CO / 100, senior = senior)
  ), rows$CHOICE)
}

commuter_long <- function(rows) {
  pays <- rows$GA == 0
  stack_blocks(list(
    list(asc_train = 1, time = rows$TRAIN_TT / 100, cost = rows$TRAIN_CO * pays / 100),
    list(time = rows$SM_TT / 100, cost = rows$SM_CO * pays / 100),
    list(asc_car = 1, time = rows$CAR_TT / 100, cost = rows$CAR_CO / 100)
  ), rows$CHOICE, cbind(1, 1, rows$CAR_AV))
}

# Each alternative has `n_own` parameters of its own and `n_shared` in common, on normal columns.
synthetic <- function(n, n_alternatives, n_own, n_shared) {
  set.seed(1)
  blocks <- lapply(seq_len(n_alternatives), function(j) {
    names <- c(sprintf("own_%d_%d", j, seq_len(n_own)), sprintf("shared_%d", seq_len(n_shared)))
    lapply(stats::setNames(nm = names), function(name) stats::rnorm(n))
  })
  parameters <- unique(unlist(lapply(blocks, names)))
  truth <- stats::setNames(
    stats::rnorm(length(parameters), sd = 1.2 / sqrt(n_own + n_shared)), parameters
  )
  utilities <- vapply(
    blocks, function(block) Reduce(`+`, Map(`*`, block, truth[names(block)])), numeric(n)
  )
  choice <- max.col(utilities - log(stats::rexp(length(utilities))))
  names(blocks) <- paste0("a", seq_along(blocks))
  formulas <- Map(function(block, label) {
    stats::as.formula(
      paste("~", paste0(names(block), " * ", label, ".", names(block), collapse = " + "))
    )
  }, blocks, names(blocks))
  list(
    model = snm_model(formulas, ~choice, codes = seq_along(blocks)),
    wide = list2DF(c(unlist(blocks, recursive = FALSE), list(choice = choice))),
    long = function() stack_blocks(blocks, choice)
  )
}

electricity_long <- function() {
  data.frame(
    obs = electricity$obsID, alt = as.integer(electricity$alt), chosen = electricity$choice,
    electricity[c(1, 5:10)]
  )
}

# choicer's mixed logit always has them.
with_constants <- function(long) {
  long[paste0("asc_", 2:max(long$alt))] <- lapply(
    2:max(long$alt), function(j) as.double(long$alt == j)
  )
  long
}

covariates <- function(long) setdiff(names(long), c("obs", "alt", "chosen", "id", "nest"))

long_formula <- function(long, after = "| 0") {
  stats::as.formula(paste("chosen ~", paste(covariates(long), collapse = " + "), after))
}

# 100,000 rows with six normal columns, whose index is an ordered `rating` and a binary `yes`.
# With `spread`, each person's ten rows share a normal intercept.
survey_rows <- function(n = 1e5, spread = 0) {
  set.seed(1)
  x <- matrix(stats::rnorm(6 * n), n, dimnames = list(NULL, paste0("x", 1:6)))
  id <- (seq_len(n) - 1L) %/% 10L + 1L
  index <- drop(x %*% seq(-0.8, 0.7, 0.3)) + spread * stats::rnorm(max(id))[id]
  data.frame(x,
    id = id, yes = as.integer(index + 0.3 + stats::rnorm(n) > 0),
    rating = ordered(findInterval(index + stats::rlogis(n), c(-2, -0.5, 0.5, 2)) + 1)
  )
}

survey_index <- function(...) {
  stats::reformulate(c(paste0("b", 1:6, " * x", 1:6), ...), env = globalenv())
}

rating_model <- function(...) {
  snm_model(outcomes = list(rating = snm_ordered(survey_index(...), link = "logit")))
}

# Full rankings of four alternatives with four attributes, as long data.
ranked_rows <- function(n = 1e5) {
  set.seed(1)
  x <- matrix(stats::rnorm(16 * n), 4 * n, dimnames = list(NULL, paste0("x", 1:4)))
  long <- data.frame(obs = rep(seq_len(n), each = 4), alt = factor(letters[1:4]), x)
  utility <- drop(x %*% c(-1, -0.5, 0.3, 0.8)) + c(0, 0.2, 0.4, -0.3) - log(stats::rexp(4 * n))
  long$rank <- 0L
  long$rank[order(long$obs, -utility)] <- 1:4
  long
}
