# A scenario changes the columns of a frame: by formulas, or by giving the changed rows.

read_scenario <- function(scenario, fit) {
  if (is.null(scenario) || is.data.frame(scenario)) {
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
  if (spends_budget(model)) pair_frames(model, frame, changed) else list(after = changed)
}

# The scenario's rows, with the weights of the baseline's situations.
replace_rows <- function(fit, frame, table) {
  changed <- frame_for(fit, table)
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
  revise(changed, weights = frame$weights[match(ids[[2]], ids[[1]])])
}

apply_scenario <- function(fit, frame, changes) {
  check_transformations(fit, frame, changes)
  unknown <- setdiff(columns_in(changes$columns, list()), names(frame$columns))
  if (length(unknown)) {
    abort("column",
      "The scenario names {name_list(unknown)}, which is not among the columns at hand.",
      i = "{suggest_name(unknown[1], names(frame$columns))} A fit keeps only the
      columns that it uses: give `newdata` for others, and write `.env$x` for a value."
    )
  }
  env <- new.env(parent = column_environment(changes, frame))
  frame$columns[names(changes$columns)] <- lapply(changes$columns, function(expr) {
    value <- evaluate_in(expr, env)
    if (!length(value) %in% c(1, frame$n_rows)) {
      abort(
        "expression",
        "`{show_expression(expr)}` must give one value for each of the {frame$n_rows} rows."
      )
    }
    rep(value, length.out = frame$n_rows)
  })
  conform_columns(frame, fit$spec$prototypes)
}
