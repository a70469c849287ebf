# A market simulator: every respondent of a posterior faces every situation of the new data.

# As over_rows(). In a simulator, `weights` and `by` may be the respondents', not the rows'.
over_respondents <- function(estimates, rows, task, extra) {
  persons <- estimates$sampled$persons
  model <- estimates$spec$model
  columns <- names(rows$newdata)
  if (is.null(persons) || !(is.data.frame(rows$newdata) || is_tables(rows$newdata)) ||
    (!is.null(estimates$panel) && all(columns_in(list(estimates$panel), model) %in% columns))) {
    return(over_rows(estimates, rows, task, extra))
  }
  weights <- persons$weights %||% rep(1, nrow(persons$table))
  estimates[c("weighted", "weighted_by")] <- list(FALSE, NULL) # those are the respondents'
  given <- respondent_weights(estimates, rows)
  if (!is.null(given)) {
    weights <- given
    rows <- revise(rows, weights = NULL)
  }
  weight_scale(c(units = 1, weight = sum(weights))) # refuses weights that are all 0
  by <- rows$by
  is_theirs <- vapply(by, function(expr) !all(columns_in(list(expr), model) %in% columns), NA)
  values <- if (any(is_theirs)) {
    unit_columns(with_group_columns(estimates, by[is_theirs], rows$env), by[is_theirs])
  }
  group <- if (is.null(values)) rep(1L, length(weights)) else cells_of(values)
  rows <- revise(rows, by = by[!is_theirs])
  lapply(unique(group[weights > 0]), function(own) {
    estimates$sampled$persons$weights <- weights * (group == own)
    part <- over_rows(estimates, rows, task, extra)[[1]]
    total <- sum(weights[group == own])
    part <- revise(part, values = lapply(part$values, `*`, total), weight = part$weight * total)
    if (!is.null(values)) {
      theirs <- values[rep(match(own, group), length(part$weight)), , drop = FALSE]
      part$groups <- list2DF(c(part$groups, theirs)[names(by)])
    }
    part
  })
}

# NULL where `weights` are those of the new data's rows.
respondent_weights <- function(estimates, rows) {
  names <- if (is.language(rows$weights)) names_in(rows$weights)
  if (is.null(rows$weights) || any(names %in% names(rows$newdata))) {
    return(NULL)
  }
  ids <- estimates$sampled$persons$table$id
  columns <- intersect(names, estimates$spec$all_columns)
  if (length(columns)) {
    estimates <- with_group_columns(estimates, lapply(columns, as.name), rows$env)
    frame <- frame_for(estimates, weights = rows$weights, env = rows$env)
    return(begin_build(spec_on(estimates, frame), frame, choose_machine())$layout$weights)
  }
  weights <- evaluate_argument(rows$weights, rows$newdata, rows$env, "weights")
  if (length(weights) != length(ids) && length(weights) == nrow(rows$newdata)) {
    return(NULL)
  }
  check_respondent_weights(weights, ids)
}

check_respondent_weights <- function(weights, ids) {
  if (!is.null(names(weights))) weights <- weights[match_ids(ids, names(weights))]
  if (!is.numeric(weights) || length(weights) != length(ids) || !isTRUE(all(weights >= 0)) ||
    any(weights == Inf)) {
    abort("weights",
      "`weights` must be a number, not negative, for each of the {length(ids)} respondents.",
      i = "Name them by the respondents' ids, or give them in the order of `snm_conditionals()`."
    )
  }
  as.double(weights)
}
