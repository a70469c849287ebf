# Finds expressions whose value in a row depends on other rows. They would differ from shard to
# shard, and on new data, unless R/compile-freeze.R has fixed their constants.

other_rows_functions <- c(
  "ave", "rank", "order", "sort", "rev", "diff", "cumsum", "cumprod", "cummax", "cummin",
  "seq_along",
  "duplicated", "tapply", "ecdf", "unique", "table", "sample"
)

elementwise_functions <- c(
  "+", "-", "*", "/", "^", "(", "==", "!=", "<", ">", "<=", ">=", "&", "|", "!", "%%", "%/%", "I",
  "abs",
  "exp", "log", "log1p", "sqrt", "ifelse", "is.na", "pmax", "pmin", "offset", "boxcox", "piecewise",
  "list", ".is_level", ".contrast"
)

# The first call for which agrees(call, evaluate) is FALSE, where evaluate(frame) gives its value.
find_row_dependence <- function(spec, frame, extra, agrees) {
  model <- spec$model
  expressions <- c(parameter_expressions(model), data_expressions(model), extra)
  called <- unlist(lapply(expressions, function(expr) setdiff(all.names(expr), all.vars(expr))))
  if (frame$n_rows == 0 || all(called %in% elementwise_functions)) {
    return(NULL)
  }
  scope <- new_build(spec, frame)$base
  culprit <- NULL
  lapply(expressions, rewrite_calls, function(call) {
    if (is_call_to(call, elementwise_functions) || !is_data(call, scope)) {
      return(NULL)
    }
    columns <- columns_in(list(call), model)
    evaluate <- function(part) evaluate_data(call, new_view(model, part))
    if (is.null(culprit) && length(columns) && all(columns %in% names(frame$columns)) &&
      !agrees(call, evaluate)) {
      culprit <<- call
    }
    call
  })
  culprit
}

# Whether the `parts`, which are frames, give what their `rows` of the `whole` do. An expression
# that fails on the whole too is left for the fit to report.
agrees_in_parts <- function(evaluate, whole, rows, parts = lapply(rows, keep_rows, frame = whole)) {
  as_rows <- function(value) {
    if (is.factor(value)) cbind(as.character(value)) else unname(as.matrix(unclass(value)))
  }
  attempt <- function(part) {
    tryCatch(suppressWarnings(as_rows(evaluate(part))), error = function(e) NULL)
  }
  together <- attempt(whole)
  is.null(together) || nrow(together) == whole$n_rows && all(mapply(function(rows, part) {
    isTRUE(all.equal(c(attempt(part)), c(together[rows, ]), tolerance = 1e-12))
  }, rows, parts))
}

# Tries some `groups` of rows together and apart.
agrees_by_group <- function(evaluate, frame, groups = seq_len(frame$n_rows)) {
  picked <- unique(groups[round(seq(1, frame$n_rows, length.out = 200))])
  rows <- which(groups %in% picked)
  half <- ceiling(length(picked) / 2)
  parts <- list(1, length(picked), half, seq_len(half))
  agrees_in_parts(
    evaluate, keep_rows(frame, rows),
    lapply(parts, function(part) which(groups[rows] %in% picked[part]))
  )
}

# A sorted shard can hide a dependence, so known functions are also refused by name.
agrees_in_shard <- function(call, evaluate, frame) {
  !calls_on_other_rows(call) && agrees_by_group(evaluate, frame)
}

calls_on_other_rows <- function(call) {
  called <- setdiff(all.names(call), all.vars(call))
  any(called %in% c(summary_functions, other_rows_functions)) && !"function" %in% called
}

refuse_in_shards <- function(culprit) {
  if (!is.null(culprit)) {
    abort("shards",
      "`{show_expression(culprit)}` depends on other rows, so it would differ from shard to shard.",
      i = "Work out its constants first, and write them in the model or as `.env$name`. Give factors
      the same levels in all files."
    )
  }
}

# A call on the columns of several tables has no rows to try, so it is judged by its functions.
check_pairwise <- function(spec, frame) {
  model <- spec$model
  scope <- new_build(spec, frame)$base
  lapply(c(parameter_expressions(model), data_expressions(model)), rewrite_calls, function(call) {
    if (!is_call_to(call, elementwise_functions) && is_data(call, scope)) {
      is_own <- columns_in(list(call), model) %in% names(frame$columns)
      is_dependent <- calls_on_other_rows(call) || any(all.names(call) %in% basis_functions)
      refuse_in_shards(if (any(is_own) && !all(is_own) && is_dependent) call)
      call
    }
  })
}

check_rowwise <- function(spec, frame, extra = list()) {
  if (!is.null(frame$tables)) check_pairwise(spec, frame)
  refuse_in_shards(
    find_row_dependence(
      spec, frame, extra, function(call, evaluate) agrees_in_shard(call, evaluate, frame)
    )
  )
}

check_rowwise_arguments <- function(selection, table) {
  for (what in c("subset", "weights")[lengths(list(selection$subset, selection$weights)) > 0]) {
    expr <- selection[[what]]
    evaluate <- function(frame) {
      evaluate_argument(expr, list2DF(frame$columns, frame$n_rows), selection$env, what)
    }
    frame <- take_columns(table, intersect(names_in(expr), names(table)))
    if (!length(frame$columns) || (what == "subset" && !is.logical(evaluate(frame)))) {
      abort("shards", "With shards, `{what}` must be worked out from each row's columns.")
    }
    refuse_in_shards(if (frame$n_rows > 0 && !agrees_in_shard(expr, evaluate, frame)) expr)
  }
}
