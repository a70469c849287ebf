# What forecasts of quantities take beyond others: a budget, draws of the errors, and the rows as
# they were before a change.

# The spec with a forecast's `budget` and `draws`. Observed answers may need the model's own budget.
with_demand_settings <- function(spec, budget = NULL, draws = NULL, reads_answers = FALSE) {
  if (is.null(budget) && is.null(draws)) {
    return(spec)
  }
  model <- spec$model
  if (!spends_budget(model)) {
    abort("argument",
      "`{if (is.null(budget)) 'draws' else 'budget'}` is only for a model of `snm_quantities()`."
    )
  }
  model$choice$options$draws <- read_error_draws(draws)
  if (is.numeric(budget) && !all(is.finite(budget))) {
    abort("argument", "`budget` must be finite, not {budget[!is.finite(budget)][1]}.",
      i = "Give the amount that each person has to spend."
    )
  }
  if (!is.null(budget)) {
    captures <- new_captures(model$values, model$functions)
    expr <- if (is.numeric(budget) && length(budget) > 1) {
      capture_value("budget", budget, captures)
    } else {
      read_formula(budget, "`budget`", captures)
    }
    model$choice$parts[[if (reads_answers) "forecast_budget" else "budget"]] <- expr
    model <- revise(model, values = captures$values, functions = captures$functions)
    spec$columns <- union(spec$columns, columns_in(list(expr), model))
  }
  revise(spec, model = model)
}

read_error_draws <- function(draws) {
  if (is_number(draws)) {
    return(snm_draws(check_count(draws, "draws", most = limits$draws)))
  }
  is_sobol <- inherits(draws, "snm_draws") && draws$type %in% c("sobol", "adaptive")
  if (!is.null(draws) && !is_sobol) {
    abort("argument", "`draws` must be a number, or Sobol draws such as `snm_draws(64, seed = 2)`.")
  }
  draws
}

# The fit, set to forecast a change from these rows.
with_baseline <- function(fit, frame) {
  if (spends_budget(fit$spec$model)) {
    fit$spec$focus <- revise(fit$spec$focus, baseline = frame)
  }
  fit
}

# The two frames on the same rows: the baseline's, and then those that only the change has.
pair_frames <- function(model, frame, changed) {
  if (is.null(model$situation)) {
    after <- frame
    after$columns[names(changed$columns)] <- changed$columns
    return(list(before = frame, after = revise(after, rows = changed$rows)))
  }
  situations <- lapply(list(frame, changed), function(part) as.vector(situation_ids(model, part)))
  firsts <- lapply(situations, match, situations[[1]])
  keys <- Map(function(part, first) {
    paste(first, if (is.null(model$alternative)) {
      stats::ave(first, first, FUN = seq_along)
    } else {
      row_values(model$alternative, new_view(model, part))
    })
  }, list(frame, changed), firsts)
  same <- match(keys[[2]], keys[[1]])
  added <- which(is.na(same))
  filled <- keep_rows(frame, ifelse(is.na(same), firsts[[2]], same))
  filled$columns[names(changed$columns)] <- changed$columns
  both <- stack_frames(list(frame, filled))
  both$rows <- c(frame$rows %||% seq_len(frame$n_rows), seq_len(changed$n_rows))
  own <- seq_len(frame$n_rows)
  later <- c(match(keys[[1]], keys[[2]]), added)
  before <- keep_rows(both, c(own, frame$n_rows + added))
  after <- keep_rows(both, ifelse(is.na(later), seq_along(later), frame$n_rows + later))
  before$columns$.listed <- seq_along(later) <= frame$n_rows
  after$columns$.listed <- !is.na(later)
  list(before = before, after = after)
}
