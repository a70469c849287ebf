#' Refit with changes
#'
#' Calls [snm_fit()] again with some arguments changed. The rest, the rows included, come from the
#' fit itself, so this works on a fit reloaded in a new session. The original data are looked up
#' only if the change needs rows or columns that the fit did not keep, and they must not have
#' changed. Where the fit's call cannot find them, as in a targets pipeline, give them as `data`.
#'
#' @param object A fit from [snm_fit()].
#' @param model A new model, or a formula in which `.` stands for each earlier part. A formula of
#'   one part adds to the first, and its `- x` removes `x` from whichever part has it.
#' @param ... Other arguments of [snm_fit()] or of [snm_model()], by name.
#' @param evaluate `FALSE` for the changed call of [snm_fit()], which names the original data.
#' @return A new fit, or a call.
#' @examples
#' fit <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' update(fit, . ~ . + feat, cluster = ~id)
#' @export
update.snm_fit <- function(object, model, ..., evaluate = TRUE) {
  object <- check_fit(object)
  env <- parent.frame()
  changes <- as.list(substitute(list(...)))[-1]
  if (length(changes) && (!has_unique_names(changes) ||
    any(startsWith(names(changes), "formula")))) {
    abort(
      "argument",
      "Give the model or formula first, and name the other changes, as in `update(fit, . ~ . + x,
      cluster = ~ id)`."
    )
  }
  check_flag(evaluate, "evaluate")
  is_lazy <- names(changes) %in% c("subset", "weights", if (!evaluate) "data")
  given <- lapply(stats::setNames(which(!is_lazy), names(changes)[!is_lazy]), function(i) ...elt(i))
  has_model <- !missing(model)
  new_model <- if (has_model) read_update(model, env)
  is_formula <- inherits(new_model %||% object$model$formula, c("formula", "call"))
  of_model <- if (!is_formula) setdiff(names(given), names(formals(snm_fit)))
  if (length(of_model)) {
    new_model <- do.call(update.snm_model, c(list(new_model %||% object$model), given[of_model]))
  }
  arguments <- updated_arguments(
    object, new_model, given[!names(given) %in% of_model], env
  )
  shown <- if (has_model && is_formula) {
    c(list(model = arguments$model), pruned_arguments(object, arguments))
  } else if (has_model) {
    list(model = substitute(model))
  }
  call <- updated_call(object$call, c(changes, shown[!names(shown) %in% names(changes)]), of_model)
  if (!evaluate) {
    return(call)
  }
  revise(refit(object, arguments, changes, env), call = call)
}

# step() gives its formula as text.
read_update <- function(model, env) {
  is_formula <- is_string(model) && grepl("~", model, fixed = TRUE)
  if (is_formula) stats::as.formula(model, env) else plain_formula(model)
}

# The call's arguments that named coefficients which the new formula lacks.
pruned_arguments <- function(fit, arguments) {
  before <- c(fit$arguments, fit$model$formula_arguments)
  Filter(Negate(is.null), lapply(
    stats::setNames(nm = intersect(names(fit$call), c(coefficient_arguments, "correlated"))),
    function(what) if (!identical(before[[what]], arguments[[what]])) arguments[[what]]
  ))
}

refit <- function(object, arguments, changes, env) {
  rows <- updated_rows(object, arguments, changes, env)
  arguments[names(rows$values)] <- rows$values
  # Hidden names, since `weights` is looked up among the columns first.
  hidden <- stats::setNames(arguments, paste0(".stored_", names(arguments)))
  call <- as.call(
    c(snm_fit, lapply(stats::setNames(names(hidden), names(arguments)), as.name), rows$expressions)
  )
  fit <- eval(call, list2env(hidden, parent = env))

  if (!"weights" %in% names(rows$expressions)) {
    fit["weighted_by"] <- list(object$weighted_by)
  }
  if (isTRUE(rows$is_kept) && !is.null(fit[["data"]])) {
    fit$data["rows"] <- list(object$data$rows[fit$data$rows %||% TRUE] %||% fit$data$rows)
    fit$spec$all_columns <- object$spec$all_columns
  }
  fit
}

updated_call <- function(call, changes, of_model) {
  call <- as.list(call)
  call$formula <- NULL # step() adds it
  call[setdiff(names(changes), of_model)] <- changes[setdiff(names(changes), of_model)]
  if (length(of_model)) {
    call$model <- storable_call(as.call(c(quote(update), object = call$model, changes[of_model])))
  }
  storable_call(as.call(call))
}

updated_arguments <- function(fit, model, given, env) {
  control <- fit$control
  control$checkpoint <- NULL
  if ("method" %in% names(given)) {
    control[names(all_defaults)] <- NULL
  }
  arguments <- c(
    list(
      model = model %||% fit$model, panel = as_formula(fit$panel, fit$spec$model),
      cluster = as_formula(fit$cluster, fit$spec$model), method = fit$method, control = control
    ), fit$arguments
  )
  if (inherits(model, "formula") || (is.null(model) &&
    !all(names(given) %in% names(formals(snm_fit))))) {
    arguments$model <- updated_formula(fit$model$formula, model, env)
    arguments <- without_dropped(c(arguments, fit$model$formula_arguments), fit$model)
  } else if (!is.null(model)) {
    arguments$start <- arguments$start[names(arguments$start) %in%
      mentioned_names(new_spec(check_model(model)))]
  }
  arguments[names(given)] <- given
  arguments
}

# The `values` and the unevaluated `expressions` that give the new fit its rows and weights.
updated_rows <- function(fit, arguments, changes, env) {
  frame <- fit[["data"]]
  expressions <- as.list(fit$call)[intersect(c("subset", "weights"), names(fit$call))]
  changed <- intersect(c("subset", "weights"), names(changes))
  expressions[changed] <- changes[changed]
  if ("data" %in% names(changes) || is.null(frame)) {
    data <- if (!"data" %in% names(changes)) {
      list(data = if (is.null(stored_files(fit))) original_data(fit, env) else stored_shards(fit))
    }
    return(list(values = data, expressions = expressions))
  }
  mentioned <- c(
    if (inherits(arguments$model, "formula")) {
      all.vars(arguments$model)
    } else {
      mentioned_names(new_spec(check_model(arguments$model)))
    },
    rapply(
      arguments[names(arguments) != "model"], all.vars, c("formula", "name", "call"),
      how = "unlist"
    )
  )
  lacking <- setdiff(mentioned, c(names(columns_of(frame)), fit$spec$parameters))
  is_needed <- length(changed) > 0 || any(lacking %in% fit$spec$all_columns)
  # A name that the data lacked is a new parameter, or a column that was added since.
  table <- if (is_needed) {
    original_data(fit, env)
  } else {
    if (length(lacking)) tryCatch(original_data(fit, env), snm_error = function(e) NULL)
  }
  if (is.null(table)) {
    return(
      list(values = list(data = frame_table(frame), weights = frame$weights), is_kept = TRUE)
    )
  }
  values <- list(data = table)
  if (!"subset" %in% changed) {
    values["subset"] <- list(frame$rows)
    if (!"weights" %in% changed && fit$weighted) {
      values$weights <- replace(numeric(nrow(table)), frame$rows %||% TRUE, frame$weights)
    }
  }
  list(values = values, expressions = expressions[!names(expressions) %in% names(values)])
}

original_data <- function(fit, env) {
  table <- tryCatch(
    as_table(eval(fit$call$data, env), columns = character()),
    error = function(e) NULL
  )
  if (is.null(table) || !holds_rows_of(table, fit)) {
    abort("no_data",
      "The change needs the fit's original data, `{show_expression(fit$call$data)}`, which are gone
      or have changed.",
      i = "Give them as `data`, as in `update(fit, ..., data = {show_expression(fit$call$data)})`."
    )
  }
  table
}

holds_rows_of <- function(table, fit) {
  frame <- fit[["data"]]
  is.null(frame) || tryCatch(error = function(e) FALSE, {
    found <- take_columns(table, names(frame$columns))
    found <- if (is.null(frame$rows)) found else keep_rows(found, frame$rows)
    identical(lapply(found$columns, plain_column), lapply(frame$columns, plain_column))
  })
}
