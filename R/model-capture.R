# Reads a formula into an expression, and takes from its environment the `.env` values and the
# user's functions. The model then needs that environment no more.

new_captures <- function(values = list(), functions = list()) {
  list2env(
    list(values = values, functions = functions, draws = character(), originals = new.env()),
    parent = emptyenv()
  )
}

higher_order <- c("apply", "ave", "lapply", "Map", "mapply", "Reduce", "sapply", "tapply", "vapply")
arithmetic <- c("+", "-", "*", "/", "^", "(", "==")
special_functions <- c("draw", "boxcox", "piecewise", "offset")

# The Formula package's objects are formulas too, but have their own length() and terms().
plain_formula <- function(formula) {
  if (!inherits(formula, "Formula")) {
    return(formula)
  }
  if (length(attr(formula, "lhs")) > 1) {
    abort("model", "A `Formula` must have one part on its left, the choice.")
  }
  `attributes<-`(formula, list(class = "formula", .Environment = environment(formula)))
}

read_formula <- function(formula, what, captures) {
  formula <- plain_formula(formula)
  if (is_number(formula)) {
    return(as.double(formula))
  }
  if (!inherits(formula, "formula") || length(formula) != 2) {
    example <- if (is_string(formula)) formula else "x"
    abort("model", "{what} must be a one-sided formula, such as `~ {example}`.")
  }
  read_expression(formula[[2]], environment(formula) %||% globalenv(), captures)
}

# Forces a model's arguments. Without its `~`, R looks for a column in the workspace.
expecting_formulas <- function(arguments) {
  withCallingHandlers(arguments, error = function(e) {
    if (!inherits(e, "snm_error")) {
      abort("argument", "An argument of the model cannot be evaluated.",
        x = "{conditionMessage(e)}",
        i = "Columns and parameters belong in formulas, so check that each has its `~`, as in
        `~ b * time` or `~ id`."
      )
    }
  })
}

read_formulas <- function(formulas, what, captures) {
  check_named_list(formulas, what)
  Map(function(formula, name) {
    read_formula(formula, paste0("`", name, "` in `", what, "`"), captures)
  }, formulas, names(formulas))
}

read_expression <- function(expr, env, captures) {
  if (!is.call(expr)) {
    return(expr)
  }
  if (length(split_sum(expr)$terms) > limits$depth || length(all.names(expr)) > limits$depth) {
    check_expression_size(expr)
  }
  if (sum(!all.names(expr) %in% arithmetic) == length(all.vars(expr, unique = FALSE))) {
    return(expr) # it calls nothing but arithmetic
  }
  visit <- function(call) read_call(call, env, captures, visit)
  rewrite_calls(expr, visit)
}

read_call <- function(call, env, captures, visit) {
  if (is_call_to(call, c("$", "[[")) && is.name(call[[2]]) &&
    as.character(call[[2]]) %in% c(".data", ".env")) {
    return(read_pronoun(call, env, captures))
  }
  if (is_call_to(call, "draw")) {
    return(read_draw(call, captures))
  }
  if (is_call_to(call, "function")) {
    call[[3]] <- rewrite_calls(call[[3]], visit)
    return(call[1:3])
  }
  if (is.name(call[[1]])) {
    capture_function(as.character(call[[1]]), env, captures)
  }
  if (is_call_to(call, higher_order)) read_function_argument(call, env, captures, visit)
}

read_pronoun <- function(call, env, captures) {
  name <- if (is_call_to(call, "$")) as.character(call[[3]]) else eval(call[[3]], env)
  if (!is_string(name)) {
    abort("model", "`{show_expression(call)}` must name one thing.")
  }
  if (identical(call[[2]], quote(.data))) {
    return(prefixed(".data$", name))
  }
  if (!exists(name, env)) {
    abort("model", "`.env${name}` does not exist.", i = "Define `{name}` before the model.")
  }
  capture_value(name, get(name, env), captures)
}

# Formulas made in a loop may each see another value under one name.
capture_value <- function(name, value, captures) {
  key <- paste0(".env$", name)
  if (is.function(value)) {
    value <- detach_function(value)
  }
  while (key %in% names(captures$values) && !identical(captures$values[[key]], value)) {
    key <- paste0(key, "'")
  }
  captures$values[key] <- list(value)
  as.name(key)
}

# `mean` in `ave(x, id, FUN = mean)` is a function, not a new parameter.
read_function_argument <- function(call, env, captures, visit) {
  caller <- get(as.character(call[[1]]), env, mode = "function")
  call <- match.call(caller, call)
  for (i in seq_along(call)[-1]) {
    name <- if (is.name(call[[i]]) && names(call)[i] %in% c("FUN", "f")) as.character(call[[i]])
    fun <- if (!is.null(name)) get0(name, env, mode = "function")
    call[[i]] <- if (is.null(fun)) {
      rewrite_calls(call[[i]], visit)
    } else {
      capture_value(name, fun, captures)
    }
  }
  call
}

read_draw <- function(call, captures) {
  given <- tryCatch(
    as.list(match.call(function(name, type, level) NULL, call)),
    error = function(e) NULL
  )
  type <- given$type %||% "normal"
  level <- given$level %||% "person"
  is_option <- function(value, options) is_string(value) && value %in% options
  if (!is_string(given$name) || !is_option(type, draw_distributions) ||
    !is_option(level, names(draw_prefixes))) {
    abort("model", "`{show_expression(call)}` is not a valid draw.",
      i = "Write `draw(\"name\", \"normal\")`; the others are \"uniform\" and \"triangular\".",
      i = if (!is.null(given$level)) "`level` is \"person\" or \"situation\"."
    )
  }
  key <- paste0(draw_prefixes[[level]], given$name)
  if (any(setdiff(paste0(draw_prefixes, given$name), key) %in% names(captures$draws))) {
    abort("model", "The draw `{given$name}` is both a person's and a situation's.",
      i = "Give `level` each time that you write it, and different names to independent draws."
    )
  }
  if (!captures$draws[key] %in% c(NA, type)) {
    abort("model", "The draw `{given$name}` is both {captures$draws[[key]]} and {type}.",
      i = "Give independent draws different names."
    )
  }
  captures$draws[key] <- type
  as.name(key)
}

capture_function <- function(name, env, captures) {
  if (name %in% c(arithmetic, special_functions)) {
    return()
  }
  fun <- get0(name, env, mode = "function")
  if (is.null(fun) || identical(fun, get0(name, baseenv()))) {
    return()
  }
  if (!identical(remember(captures$originals, name, fun), fun, ignore.environment = TRUE)) {
    abort("model", "The formulas use two different functions named `{name}`.", i = "Rename one.")
  }
  captures$functions[[name]] <- captures$functions[[name]] %||% detach_function(fun)
}

# A copy of a user's function whose environment holds just the things that it uses.
detach_function <- function(fun, ancestors = list()) {
  if (is.primitive(fun) || isNamespace(environment(fun))) {
    return(fun)
  }
  for (ancestor in ancestors) {
    if (identical(ancestor$original, fun)) {
      return(ancestor$copy)
    }
  }
  copy <- utils::removeSource(fun)
  environment(copy) <- new.env(parent = globalenv())
  ancestors <- c(ancestors, list(list(original = fun, copy = copy)))
  globals <- codetools::findGlobals(fun)
  # A name that it assigns may also be read first. One in the workspace is more likely a namesake.
  for (name in union(globals, codetools::findFuncLocals(formals(fun), body(fun)))) {
    value <- get0(name, environment(fun))
    if (!identical(value, get0(name, if (name %in% globals) baseenv() else globalenv()))) {
      environment(copy)[[name]] <- if (is.function(value)) {
        detach_function(value, ancestors)
      } else {
        value
      }
    }
  }
  copy
}

check_parts <- function(parts, what, class, makers, example) {
  if (inherits(parts, class) || !all(vapply(parts, inherits, NA, class))) {
    abort("model", "`{what}` must be a named list of {makers}.",
      i = "For example, `{what} = list({example})`."
    )
  }
  check_named_list(parts, what)
}

draw_distributions <- c("normal", "uniform", "triangular")

draw_prefixes <- c(person = ".draw$", situation = ".draw$situation$")

is_situation_draw <- function(symbols) startsWith(symbols, draw_prefixes[["situation"]])

# An environment in which formulas see only what the model has captured.
captured_environment <- function(model) {
  values <- stats::setNames(model$values, sub("^\\.env\\$", "", names(model$values)))
  list2env(c(values, model$functions), parent = globalenv())
}

# The formula that read_formula() would read into this expression of the model.
as_formula <- function(expr, model) {
  pronouns <- lapply(stats::setNames(nm = names(model$values)), function(key) {
    call("[[", quote(.env), sub("^\\.env\\$", "", key))
  })
  if (!is.null(expr)) {
    stats::as.formula(call("~", replace_names(expr, pronouns)), captured_environment(model))
  }
}
