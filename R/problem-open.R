# From the arguments of snm_fit() and snm_objective() to a bound study.
#
# A `request` holds those arguments: `model`, `subset` and `weights` (unevaluated, with their
# `env`), `omit_missing`, `panel`, `cluster`, `draws` and `declared` (the names in `start`).

new_request <- function(
  model, subset, weights, env, na_action, panel, cluster, draws,
  declared = NULL
) {
  omit_missing <- identical(na_action, stats::na.omit) || identical(na_action, "na.omit")
  if (!omit_missing && !identical(na_action, stats::na.fail) && !identical(na_action, "na.fail")) {
    abort("argument", "`na.action` must be `na.fail` or `na.omit`.")
  }
  tryCatch(list(panel, cluster), error = function(e) {
    abort("argument", "`panel` and `cluster` must be formulas, such as `~ id`.",
      x = "{conditionMessage(e)}"
    )
  })
  if (isTRUE(panel)) {
    abort("model", "`panel` must name the person's column, as in `panel = ~ id`.")
  }
  list(
    model = model, subset = subset, weights = weights, env = env, omit_missing = omit_missing,
    panel = panel, cluster = cluster, draws = draws, declared = declared
  )
}

check_model <- function(model) {
  if (!inherits(model, "snm_model")) {
    abort("argument", "`model` must come from `snm_model()`, or be a two-sided formula.")
  }
  check_format(model)
  model <- model$settled$original %||% model
  model$settled <- NULL
  model
}

# Reads `panel` and `cluster` into expressions, whose values and functions the model then keeps.
read_grouping <- function(request) {
  if (is.null(request$panel) && is.null(request$cluster)) {
    return(request)
  }
  captures <- new_captures(request$model$values, request$model$functions)
  for (what in c("panel", "cluster")) {
    given <- request[[what]]
    if (!is.null(given) && (inherits(given, "formula") || !is.language(given))) {
      request[[what]] <- if (is_string(given)) {
        as.name(given)
      } else {
        read_formula(given, paste0("`", what, "`"), captures)
      }
    }
  }
  request$model[c("values", "functions")] <- mget(c("values", "functions"), captures)
  request
}

needed_columns <- function(model, extra = list(), with_choice = TRUE) {
  columns <- model$settled$columns
  if (!with_choice) {
    model[c("choice", "indicators")] <- list(NULL, NULL)
    reached <- model
    reached$define <- NULL
    columns <- intersect(columns, columns_in(parameter_expressions(reached), model))
  }
  unique(c(columns, columns_in(c(data_expressions(model), extra), model)))
}

# Every name that could be a column, before the roles are settled.
mentioned_names <- function(request) {
  model <- request$model
  expressions <- c(
    parameter_expressions(model), data_expressions(model),
    request[c("panel", "cluster", "subset", "weights")]
  )
  sub("^\\.data\\$", "", unlist(lapply(expressions, names_in)))
}

request_frame <- function(request, table, needed) {
  frame <- new_frame(table, needed)
  frame <- with_weights(frame, evaluate_argument(request$weights, table, request$env, "weights"))
  with_subset(
    frame, evaluate_argument(request$subset, table, request$env, "subset"), request$omit_missing
  )
}

new_study <- function(request, table, extra = NULL) {
  model <- request$model
  model$settled <- model$settled %||% settle_roles(model, names(table), request$declared)
  list(
    model = model, panel = request$panel, cluster = request$cluster, draws = request$draws,
    frame = request_frame(
      request, table, union(needed_columns(model, c(request$panel, request$cluster)), extra)
    )
  )
}

bind_request <- function(request, data, control, formula_arguments, frame = parent.frame()) {
  is_formula <- inherits(request$model, "formula")
  if (!is_formula && length(formula_arguments)) {
    abort("argument",
      "{name_list(names(formula_arguments) %||% '...')} cannot be used with a model from
      `snm_model()`.",
      i = "Give model arguments to `snm_model()`, and settings to `snm_control()`."
    )
  }
  if (inherits(data, "snm_shards")) {
    return(bind_shards(request, data, control, formula_arguments, frame))
  }
  if (is_formula) {
    table <- as_table(data, columns = all.vars(request$model))
    bound <- bind_formula(request, table, control, with_index(formula_arguments, data))
  } else {
    request <- settle_request(request)
    table <- as_table(data, columns = mentioned_names(request))
    bound <- bind_table(request, table, control)
  }
  # `:=` changes a data.table's columns in place, and would change the fit's with them.
  if (inherits(data, "data.table") && control$keep_data && is.null(bound$frame$rows)) {
    bound$frame$columns <- keep_rows(bound$frame, seq_len(bound$frame$n_rows))$columns
  }
  bound$problem$weight_scale <- weight_scale(bound$totals)
  if (all(names_in(request$weights) %in% names(table)) && is.language(request$weights)) {
    bound$weights <- request$weights # so that new data can be weighted alike
  }
  bound
}

bind_table <- function(request, table, control) {
  study <- new_study(request, table)
  study$model$settled$prototypes <- column_prototypes(study$frame, study$model$settled$columns)
  bind_complete(study, choose_machine(control), request$omit_missing)
}

bind_formula <- function(request, table, control, arguments) {
  built <- replace(request, "model", list(formula_model(request, table, arguments)))
  bound <- bind_table(settle_request(built), table, control)
  dropped <- bound$totals["dropped"]
  if (isTRUE(dropped > 0)) { # a level or an alternative may have gone with those rows
    bound <- bind_formula(
      replace(request, "subset", list(bound$frame$rows)), table, control, arguments
    )
    bound$totals["dropped"] <- bound$totals["dropped"] + dropped
  }
  bound
}

settle_request <- function(request) {
  request$model <- check_model(request$model)
  request <- read_grouping(request)
  request["draws"] <- list(settle_draws(request$draws, request$model, !is.null(request$panel)))
  request
}

# The optimizers see weights of mean 1.
weight_scale <- function(totals) {
  if (totals[["weight"]] == 0) {
    abort("weights", "Every weight is 0.", i = "Give at least one row a positive weight.")
  }
  totals[["units"]] / totals[["weight"]]
}
