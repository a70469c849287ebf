#' The latent classes, their sizes and their members
#'
#' Gives each class's share of the population, and describes its members.
#'
#' A class's share is the mean over the persons of their membership probability for that class,
#' weighted as the fit was. A profile is the mean of a column over the persons, each weighted by the
#' probability that they belong to the class, given their answers. The column need not be in the
#' model. To test whether it explains membership, put it in `membership` of [snm_model()].
#'
#' The entropy is `1 + sum(p * log(p)) / (persons * log(classes))` for those probabilities `p`. It
#' is 1 if the answers show every person's class, and 0 if they leave all classes equally likely.
#'
#' @inheritParams snm_partworths
#' @param profile A formula of columns that describe a person, such as `~ age + sex`. A missing
#'   value leaves that person out of that mean.
#' @param newdata Other persons, with their answers. By default, the rows of the fit.
#' @return A data frame with a row for each `class`: its `share`, with that share's `std_error`,
#'   `lower` and `upper`, and then the means of the `profile`. A factor has a column for the share
#'   of each level, such as `sex_male`. The attribute `entropy` holds the entropy.
#' @seealso [snm_partworths()] with `by = "class"`, and [snm_conditionals()] for each person's
#'   probabilities.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, classes = 2
#' )
#' snm_classes(fit)
#' @export
snm_classes <- function(fit, profile = NULL, level = 0.95, vcov = NULL, newdata = NULL) {
  estimates <- settled_on(as_estimates(fit, vcov), newdata)
  check_has_classes(estimates$spec$model)
  captures <- new_captures(estimates$spec$model$values, estimates$spec$model$functions)
  terms <- read_person_terms(profile, "profile", captures)
  estimates$spec$model[c("values", "functions")] <- list(captures$values, captures$functions)
  columns <- columns_in(terms, estimates$spec$model)
  if (is.null(newdata)) estimates <- with_columns(estimates, columns)
  known <- if (is.null(newdata) && inherits(fit, "snm_posterior")) fit$persons$table
  parts <- over_frames(
    estimates, newdata, class_sums_task(terms, known),
    with_choice = TRUE, extra = columns
  )
  total <- function(name) Reduce(`+`, lapply(parts, `[[`, name))
  classes <- class_names(estimates$spec$model)
  shares <- result_table(estimates, total("shares") / total("weight"), level, c(0, 1))
  table <- c(
    list(class = classes, share = shares$estimate), shares[interval_columns[-1]],
    profile_means(unlist(lapply(parts, `[[`, "profiles"), recursive = FALSE))
  )
  entropy <- 1 + total("information") / (total("weight") * log(length(classes)))
  names(table) <- make.unique(names(table))
  result <- as_result(list2DF(table), estimates)
  structure(result, entropy = entropy, class = c("snm_classes", class(result)))
}

check_has_classes <- function(model) {
  if (!length(model$classes)) {
    abort("argument", "The model has no latent classes.", i = "Fit it with `classes = 2` or more.")
  }
}

# The outputs that are 1 in one class each.
class_indicators <- function(scope) {
  classes <- class_names(scope$build$model) %||% ""
  vapply(classes == scope$class, function(is_own) constant_node(scope$build$graph, 1 * is_own), 0L)
}

# The sums over a frame's persons. `known` are the persons of a posterior, with their probabilities.
class_sums_task <- function(terms, known) {
  force(list(terms, known))
  function(estimates, frame) {
    warn_if_unweighted(estimates, frame)
    classes <- class_names(estimates$spec$model)
    compiled <- predictor(estimates, frame, class_indicators)
    layout <- compiled$layout
    weights <- layout$weights %||% rep(1, layout$n_units)
    draws <- compiled$core$draws
    if (!is.null(draws$plan)) { # membership may have draws, but seldom has
      compiled$core$draws$n <- if (membership_has_draws(estimates$spec$model)) draws$n else 1L
    }
    firsts <- if (is.null(layout$persons)) TRUE else first_members(layout$persons)
    once <- replace(numeric(layout$n_situations), firsts, weights)
    p <- if (is.null(known)) {
      if (!is.null(estimates$sampled)) estimates <- with_draws_at_mean(estimates)
      unit_outputs(estimates, predictor(estimates, frame, class_indicators, observed = TRUE))
    } else {
      as.matrix(known[paste0("prob_", classes)])
    }
    list(
      weight = sum(weights), shares = output_sums(estimates, compiled, once, NULL, length(classes)),
      information = sum((weights * p * log(p))[p > 0]),
      profiles = profile_sums(terms, weights * p, compiled)
    )
  }
}

membership_has_draws <- function(model) {
  said <- if (is.list(model$classes)) lapply(model$classes, `[[`, "membership")
  any(names_reached(said, model$define) %in% c(names(model$draws), names(model$random)))
}

# For each term, the `sums` of its columns by class, and the `weight` of the persons who have it.
profile_sums <- function(terms, weights, compiled) {
  frame <- compiled$frame
  take_columns(list2DF(frame$columns), columns_in(terms, compiled$spec$model)) # all must be there
  view <- new_view(compiled$spec$model, frame)
  Map(function(expr, label) {
    value <- rep(blank_as_missing(row_values(expr, view)), length.out = frame$n_rows)
    value <- by_unit(value, paste0("`", label, "`"), compiled$layout)
    is_known <- !is.na(value)
    columns <- if (is_categorical(value)) {
      levels <- present_levels(value)
      `colnames<-`(outer(as.character(value), levels, `==`), paste0(label, "_", levels))
    } else {
      matrix(as.double(value), dimnames = list(NULL, label))
    }
    weights <- weights[is_known, , drop = FALSE]
    list(sums = crossprod(weights, columns[is_known, , drop = FALSE]), weight = colSums(weights))
  }, terms, names(terms))
}

# Shards may each have other levels.
profile_means <- function(profiles) {
  by_term <- split(profiles, factor(names(profiles), unique(names(profiles))))
  unlist(recursive = FALSE, unname(lapply(by_term, function(parts) {
    sums <- t(do.call(cbind, lapply(parts, `[[`, "sums")))
    means <- t(rowsum(sums, rownames(sums), reorder = FALSE)) /
      Reduce(`+`, lapply(parts, `[[`, "weight"))
    lapply(as.data.frame(means, optional = TRUE), unname)
  })))
}
