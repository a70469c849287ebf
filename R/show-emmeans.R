#' Use a fit with emmeans
#'
#' `emmeans()`, `emtrends()` and their contrasts take a fit to long data, and work on the scale of
#' the utility. Only differences of utility have a meaning, so read the contrasts and not the means.
#' With random coefficients or classes it is the expected utility, and its standard errors come from
#' the delta method.
#'
#' The reference grid has the columns that the utilities use. It has the alternatives too if the
#' model tells them apart, so `~ income | mode` gives a contrast for each. An `opt_out` is left out.
#' `vcov. = ` takes a type or a matrix, as [vcov.snm_fit()] does. A fit that has not kept its data
#' needs `data = `.
#'
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' fit <- snm_fit(choice ~ price + factor(feat), yogurt, situation = ~obsID, alternative = ~brand)
#' pairs(emmeans::emmeans(fit, ~feat))
#' pairs(emmeans::emmeans(fit, ~brand))
#' @name snm_emmeans
NULL

# nolint start: object_name_linter.

# emmeans shows a string that is returned as its error, and replaces the message of any other.
#' @exportS3Method emmeans::recover_data
recover_data.snm_fit <- function(object, data = NULL, ...) {
  tryCatch(snm_error = conditionMessage, {
    fit <- on_single_rows(check_fit(object))
    model <- fit$spec$model
    columns <- setdiff(needed_columns(fit$spec, with_choice = FALSE), ".situation")
    frame <- if (is.null(data)) own_frame(object) else take_columns(as_table(data), columns)
    table <- list2DF(lapply(frame$columns[columns], plain_column), frame$n_rows)
    if (!is.null(model$opt_out)) { # it has no attributes, and would dilute their contrasts
      is_opt_out <- opt_out_test(model$opt_out, model$alternative, model$codes)
      table <- table[!row_values(is_opt_out, new_view(model, frame)), , drop = FALSE]
    }
    for (name in columns_in(list(model$alternative), model)) table[[name]] <- factor(table[[name]])
    # From a formula's terms emmeans learns which numbers stand for levels, as in factor(x).
    terms <- if (!is.null(fit$model$formula)) labels(model_terms(fit$model))
    terms <- Filter(function(term) all(all.vars(term) %in% columns), lapply(terms, str2lang))
    plain <- setdiff(columns, unlist(lapply(terms, all.vars)))
    formula <- call("~", join_sum(c(terms, lapply(plain, as.name), 1)))
    terms <- stats::terms(stats::as.formula(formula, baseenv()))
    emmeans::recover_data(call("snm_fit"), terms, NULL, data = table, ...)
  })
}

# The utilities are u(b) = J b + r near the estimates, where r holds offsets and fixed parameters. A
# last coefficient of 1, which has no error, carries r.
#' @exportS3Method emmeans::emm_basis
emm_basis.snm_fit <- function(object, trms, xlev, grid, vcov. = NULL, ...) {
  fit <- on_single_rows(check_fit(object))
  for (name in intersect(names(Filter(is.factor, grid)), names(object$data$columns))) {
    values <- unique(plain_column(object$data$columns[[name]]))
    if (!is_categorical(values)) grid[[name]] <- values[match(grid[[name]], as.character(values))]
  }
  grid$.situation <- seq_len(nrow(grid))
  # One person's rows share their draws, so simulation noise cancels from the contrasts.
  model <- fit$spec$model
  personal <- columns_in(c(model$classes, model$membership, model$covariates), model)
  grid$.person <- cells_of(c(list(rep(1L, nrow(grid))), grid[intersect(personal, names(grid))]))
  utilities <- function(x) {
    as.vector(stats::predict(set_coef.snm_fit(fit, x), grid, type = "utility"))
  }
  x <- fit$coefficients
  jacobian <- matrix(differences(utilities, x, fit$lower, fit$upper), nrow(grid))
  covariance <- get_varcov.snm_fit(object, vcov.)
  # The errors are conditional on a parameter at its bound, and unknown with one that has none.
  covariance[fit$covariance$pressed, ] <- covariance[, fit$covariance$pressed] <- 0
  is_used <- colSums(jacobian != 0) > 0
  jacobian <- jacobian[, is_used, drop = FALSE]
  list(
    X = cbind(jacobian, utilities(x) - drop(jacobian %*% x[is_used])), bhat = c(x[is_used], 1),
    V = rbind(cbind(covariance[is_used, is_used, drop = FALSE], 0), 0), nbasis = matrix(NA),
    dffun = function(k, dfargs) Inf, dfargs = list(), misc = list()
  )
}

# nolint end

# A grid is small, and these many give a normal coefficient's mean to 1e-4 standard deviations.
grid_draws <- 2^13

# The fit for a grid, in which each row is an available alternative in a situation of its own.
on_single_rows <- function(fit) {
  model <- fit$spec$model
  if (is.null(model$situation)) {
    abort("unsupported", "emmeans needs a fit to long data.",
      i = "Use `snm_partworths()` or `snm_delta()` for contrasts of this one."
    )
  }
  fit$spec$model <- revise(model, situation = quote(.situation), available = NULL)
  if (treats_alike(model)) fit$spec$model["alternative"] <- list(NULL)
  fit$spec$panel <- quote(.person)
  if (!is.null(fit$spec$draws)) fit$spec$draws <- snm_draws(grid_draws)
  fit[c("data", "shards")] <- list(NULL, NULL)
  fit
}
