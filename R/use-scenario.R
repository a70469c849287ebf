# A scenario changes the columns of a frame: by formulas, or by giving the changed rows.

read_scenario <- function(scenario, fit) {
  if (is.null(scenario) || is.data.frame(scenario) || is_tables(scenario)) {
    return(if (!is.null(scenario)) list(table = scenario))
  }
  if (inherits(scenario, "formula")) {
    abort("model", "`scenario` must name the columns that change.",
      i = "For example, `scenario = list(fare = ~ 1.1 * fare)`."
    )
  }
  captures <- new_captures()
  columns <- read_formulas(scenario, "scenario", captures)
  used <- needed_columns(without_answers(fit)$spec, with_choice = FALSE)
  used <- c(used, fit[["data"]]$tables$origin, names(fit[["data"]]$tables$set_keys))
  for (name in setdiff(names(columns), used)) {
    abort("column", "The scenario changes `{name}`, which the model's probabilities do not use.",
      i = "{suggest_name(name, used)} To take an alternative away, the model needs a column for it
      in `available`."
    )
  }
  list(columns = columns, values = captures$values, functions = captures$functions)
}

# A change leaves the answers as they were.
without_answers <- function(fit) {
  fit$spec$focus$reads_answers <- FALSE
  fit
}

# The frames `before` and `after` the changes.
changed_frames <- function(fit, frame, changes) {
  if (is.null(changes$table)) {
    return(list(before = frame, after = apply_scenario(fit, frame, changes)))
  }
  changed <- replace_rows(without_answers(fit), frame, changes$table)
  model <- fit$spec$model
  if (spends_budget(model)) {
    return(pair_frames(model, frame, changed))
  }
  list(before = frame, after = changed)
}

# The scenario's rows, with the weights and groups of the baseline's situations.
replace_rows <- function(fit, frame, table) {
  changed <- frame_for(fit, table)
  warn_if_opt_out_has_attributes(fit, changed)
  ids <- lapply(list(frame, changed), function(part) as.vector(situation_ids(fit$spec$model, part)))
  if (!is_whole(frame) || !setequal(ids[[1]], ids[[2]])) {
    abort("argument",
      "A data frame in `scenario` must hold the same situations as the data in memory that it
      changes.",
      i = "Give all of them, changed or not, or list the changes as formulas."
    )
  }
  panel <- columns_in(list(fit$spec$panel), fit$spec$model)
  lacks_panel <- !c(all(panel %in% names(frame$columns)), all(panel %in% names(changed$columns)))
  if (!is.null(fit[["sampled"]]$persons) && sum(lacks_panel) == 1) {
    abort("column", "Only one of the data and the `scenario` has the column {name_list(panel)}.",
      i = "Give it in both or in neither, so that the same respondents face each situation."
    )
  }
  same <- match(ids[[2]], ids[[1]])
  changed$columns$.group <- frame$columns$.group[same]
  revise(changed, weights = frame$weights[same])
}

apply_scenario <- function(fit, frame, changes) {
  check_transformations(fit, frame, changes)
  unknown <- setdiff(columns_in(changes$columns, list()), names(columns_of(frame)))
  if (length(unknown)) {
    abort("column",
      "The scenario names {name_list(unknown)}, which is not among the available columns.",
      i = "{suggest_name(unknown[1], names(columns_of(frame)))} A fit keeps only the
      columns that it uses: give `newdata` for others, and write `.env$x` for a value."
    )
  }
  values <- Map(changed_column, names(changes$columns), changes$columns, list(changes), list(frame))
  for (name in names(values)) frame <- with_column(frame, name, values[[name]])
  conform_columns(frame, fit$spec$prototypes)
}

# Its `value` and `domain`, as from evaluate_in_domain(). With tables, a column that was the same
# for all situations may come to differ between them.
changed_column <- function(name, expr, changes, frame) {
  own <- column_domain(name, frame)
  if (own$kind == "matrix") { # those from the workspace are laid out as the tables' own are
    given <- intersect(names_in(expr), names(Filter(is.matrix, changes$values)))
    changes$values[given] <- Map(
      stored_matrix, changes$values[given], sub("^\\.env\\$", "", given), list(frame$tables)
    )
  }
  found <- evaluate_in_domain(expr, new_view(changes[c("values", "functions")], frame))
  if (own$kind != "pair" && !length(columns_in(list(expr), list()))) {
    found[c("domain", "size")] <- list(own, domain_size(own, frame$tables, frame$n_rows))
  }
  if (!is.na(found$size) && length(found$value) != found$size) {
    if (length(found$value) != 1) {
      abort("expression",
        "`{show_expression(expr)}` must give one value for each of the {found$size} rows."
      )
    }
    found$value <- rep(found$value, found$size)
  }
  found
}

# The frame with a column that is `found` in any domain.
with_column <- function(frame, name, found) {
  kind <- found$domain$kind
  if (!is.null(frame$tables)) {
    frame$columns[[name]] <- frame$tables$columns[[name]] <- NULL
    frame$tables$domains <- frame$tables$domains[names(frame$tables$domains) != name]
  }
  if (kind == "row") {
    frame$columns[[name]] <- found$value
    return(frame)
  }
  if (kind == "pair") {
    kind <- paste0(".pairs_of_", name)
    frame$columns[[kind]] <- found$domain$base
  }
  frame$tables$columns[[name]] <- found$value
  frame$tables$domains[[name]] <- kind
  frame
}

# The columns that a scenario's formulas read.
scenario_columns <- function(changes) columns_in(changes$columns, list())

warn_if_nothing_changes <- function(changes, change, estimates) {
  if (!is.null(changes$table) && isTRUE(all(abs(change) < 1e-13))) {
    warn("scenario", "The scenario's data change nothing.",
      i = "The model's probabilities use only
      {name_list(needed_columns(without_answers(estimates)$spec, with_choice = FALSE))}."
    )
  }
}
