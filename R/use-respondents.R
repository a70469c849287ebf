# A market simulator: every respondent of a posterior faces every situation of the new data.

is_simulator <- function(estimates, newdata) {
  panel <- columns_in(list(estimates$panel), estimates$spec$model)
  !is.null(estimates$sampled$persons) && (is.data.frame(newdata) || is_tables(newdata)) &&
    (!length(panel) || !all(panel %in% names(newdata)))
}

own_weights <- function(estimates) {
  estimates$sampled$persons$weights %||% rep(1, nrow(estimates$sampled$persons$table))
}

# As over_rows(). In a simulator, `weights` and `by` may be the respondents', not the rows'.
over_respondents <- function(estimates, rows, task, extra) {
  if (!is_simulator(estimates, rows$newdata)) {
    return(over_rows(estimates, rows, task, extra))
  }
  model <- estimates$spec$model
  columns <- names(rows$newdata)
  weights <- own_weights(estimates)
  estimates[c("weighted", "weighted_by")] <- list(FALSE, NULL) # those are the respondents'
  given <- respondent_weights(estimates, rows)
  if (!is.null(given)) {
    weights <- given
    rows <- revise(rows, weights = NULL)
  }
  weight_scale(c(units = 1, weight = sum(weights))) # refuses weights that are all 0
  by <- rows$by
  if (length(personal_columns(estimates, rows$newdata))) {
    return(over_crossed_rows(estimates, rows, weights, task, extra))
  }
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
      "`weights` must have a non-negative number for each of the {length(ids)} respondents.",
      i = "Name them by the respondents' ids, or give them in the order of `snm_conditionals()`."
    )
  }
  as.double(weights)
}

# The columns that a market lacks and each respondent has one value of, such as `covariates`.
personal_columns <- function(estimates, market) {
  frame <- estimates[["data"]]
  lacking <- setdiff(needed_columns(estimates$spec, with_choice = FALSE), names(market))
  lacking <- intersect(lacking, names(frame$columns))
  if (!length(lacking) || is.null(estimates$panel) || !is.data.frame(market)) {
    return(NULL)
  }
  persons <- row_values(estimates$panel, new_view(estimates$spec$model, frame))
  first <- match(persons, persons)
  Filter(function(column) {
    value <- as.vector(frame$columns[[column]])
    identical(value, value[first])
  }, lacking)
}

# The `market` once for each respondent in turn, with their id, their personal_columns() and the
# `extra` ones; and the `estimates` that read it.
crossed_market <- function(estimates, market, extra = NULL) {
  model <- estimates$spec$model
  frame <- estimates$data
  theirs <- c(personal_columns(estimates, market), columns_in(list(estimates$panel), model), extra)
  ids <- row_values(estimates$panel, new_view(model, frame))
  person <- rep(match(estimates$sampled$persons$table$id, ids), each = nrow(market))
  row <- rep_len(seq_len(nrow(market)), length(person))
  columns <- keep_rows(take_columns(market, unique(names(market))), row)$columns
  columns[theirs] <- keep_rows(revise(frame, columns = frame$columns[theirs]), person)$columns
  if (!is.null(model$situation)) {
    check_situations_at_hand(model, names(market))
    situation <- situation_ids(
      model, take_columns(market, columns_in(list(model$situation), model))
    )
    columns$.situation <- cells_of(list(person, situation[row]))
    estimates$spec$model$situation <- quote(.situation)
    estimates$data$columns$.situation <- situation_ids(model, frame)
  }
  list(estimates = estimates, market = list2DF(columns))
}

over_crossed_rows <- function(estimates, rows, weights, task, extra) {
  theirs <- setdiff(columns_in(rows$by, estimates$spec$model), names(rows$newdata))
  estimates <- with_group_columns(estimates, lapply(theirs, as.name), rows$env)
  crossed <- crossed_market(estimates, rows$newdata, theirs)
  if (!is.null(rows$weights)) {
    abort("weights",
      "This forecast uses the respondents' own columns, so `weights` must be by respondent.",
      i = "Give one for each respondent, and use `by` for the market's situations."
    )
  }
  weights <- rep(weights, each = nrow(rows$newdata))
  over_rows(
    crossed$estimates, revise(rows, newdata = crossed$market, weights = weights), task, extra
  )
}
