# A fitted model on other rows. A predictor is a compiled model whose outputs are expectations
# over classes and draws.

# A saved fit may open on a processor with other instructions, so only its threads count.
fit_machine <- function(fit) choose_machine(list(threads = fit$control$threads))

# For results that are weighted sums.
warn_if_unweighted <- function(fit, frame) {
  if (fit$weighted && is.null(frame$weights)) {
    warn("weights",
      "The fit is weighted, but the new data lack its weights' columns, so each situation counts
      once.",
      i = "Add those columns, or give `weights` where there is such an argument."
    )
  }
}

predictor <- function(fit, frame, outputs = probability_outputs(spec$model),
                      observed = FALSE, spec = with_open_market(spec_on(fit, frame), frame)) {
  if (!is.null(spec$model$absorb) && is.null(spec$absorbed)) {
    abort("absorb", "The model has `absorb`, but these estimates have no such constants.",
      i = "Find them with `snm_calibrate()`."
    )
  }
  compiled <- compile_outputs(spec, frame, fit_machine(fit), outputs, observed)
  if (spec$is_partial) { # given estimates may lack what a forecast needs
    check_par_covers(setdiff(compiled$parameters$names, direction_parameter), fit$coefficients)
  }
  compiled
}

probability_outputs <- function(model) forecast_outputs(forecast_of(model, "probability"))

# The means of those outputs, as a matrix of situations by alternatives or by ordered answers.
probability_table <- function(values, compiled) {
  model <- compiled$spec$model
  if (!is.null(model$choice)) {
    return(by_alternative(values, compiled$layout))
  }
  forecast_of(model, "probability")$shape(values, model_outcomes(model)[[1]], compiled)
}

# That table's column names.
probability_labels <- function(compiled) {
  if (!is.null(compiled$spec$model$choice)) {
    return(names(compiled$layout$codes))
  }
  roots <- compiled$core$roots
  colnames(probability_table(matrix(0, 1, length(roots$outputs) / length(roots$unit)), compiled))
}

# The fit, set to read just the columns that these forecasts of the outcomes at `positions` need.
focus_on <- function(fit, positions, forecasts) {
  reads <- Map(reads_answers, forecasts, model_outcomes(fit$spec$model)[positions])
  fit$spec <- revise(fit$spec, focus = new_focus(positions, any(unlist(reads))))
  fit
}

# The fit, set for means of a forecast that has a value for each alternative. `what` names `type`.
focus_on_means <- function(fit, type, what, budget, draws) {
  has_budget <- spends_budget(fit$spec$model)
  check_option(type, what, c("probability", if (has_budget) c("quantity", "spending", "share")))
  fit$spec <- with_demand_settings(fit$spec, budget, draws)
  focus_on(fit, 1L, list(forecast_of(fit$spec$model, type)))
}

likelihood_on <- function(fit, frame, spec = spec_on(fit, frame)) {
  compile_likelihood(spec, frame, fit_machine(fit))
}

# The persons' earlier rows and then the new ones, as one frame in which `.observed` marks the
# first, with the spec that reads it.
join_history <- function(spec, history, frame) {
  model <- spec$model
  ids <- lapply(list(history, frame), function(part) {
    view <- new_view(model, part)
    list(
      person = id_column(spec$panel, view, "panel"),
      situation = if (!is.null(model$situation)) id_column(model$situation, view, "situation")
    )
  })
  same_person <- match(ids[[2]]$person, ids[[1]]$person)
  answers <- columns_in(unlist(lapply(
    model$indicators, function(item) if (length(item$answers)) item$answers else item$parts
  )), model)
  sizes <- c(history$n_rows, frame$n_rows)
  needed <- needed_columns(spec, list(spec$panel))
  if (!is.null(frame$tables)) {
    check_same_tables(history$tables, frame$tables)
    needed <- union(setdiff(needed, names(frame$tables$columns)), link_columns(frame$tables))
  }
  columns <- lapply(stats::setNames(nm = needed), function(name) {
    old <- history$columns[[name]] %||% frame$columns[[name]][rep(1L, sizes[1])] # such as a budget
    # New rows have no choice, and it is masked; their person's answers stand.
    new <- frame$columns[[name]] %||% old[if (name %in% answers) {
      same_person
    } else {
      rep(1L, sizes[2])
    }]
    stack_columns(list(old, new))
  })
  columns$.observed <- rep(1:0, sizes)
  if (!is.null(model$situation)) {
    numbers <- lapply(ids, function(id) match(id$situation, unique(id$situation)))
    columns$.situation <- c(numbers[[1]], numbers[[2]] + max(numbers[[1]]))
    spec$model$situation <- quote(.situation)
  }
  rows <- c(seq_len(sizes[1]), seq_len(sizes[2]))
  joined <- new_frame(columns, sum(sizes), rows, offset = frame$offset, tables = frame$tables)
  list(spec = spec, frame = joined)
}

check_same_tables <- function(old, new) {
  parts <- c("ids", "set_keys", "origins")
  values <- function(tables) lapply(tables$columns[names(new$columns)], as.vector)
  if (!identical(old[parts], new[parts]) || !identical(values(old), values(new))) {
    abort("data", "A person's earlier and new situations must share one table of alternatives.",
      i = "Put the concepts of both in it, and give it to `snm_tables()` for the fit and here."
    )
  }
}

check_par_covers <- function(names, par) {
  lacking <- setdiff(names, names(par))
  if (length(lacking)) {
    abort("name", "`par` has no value for {name_list(lacking)}.")
  }
}
