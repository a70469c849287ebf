# The roles of names. A `build` holds all that one compilation collects, and a `scope` is the
# model's names as one class sees them.

# Decides which names are columns, and which are declared. The fit keeps the result, so that new
# data with other columns change no role.
settle_roles <- function(model, column_names, also_declared = NULL) {
  used <- unique(unlist(lapply(parameter_expressions(model), names_in))) %||% character()
  declared <- c(names(model$start), names(model$fixed), names(model$random), model$order)
  replaced <- if (is.list(model$classes)) {
    unlist(lapply(model$classes, function(class) names(class$replace)))
  }
  for (name in setdiff(replaced, used)) {
    abort("name", "A class replaces `{name}`, which the model does not use.",
      i = "{suggest_name(name, used)}"
    )
  }
  plain <- used[!grepl("^\\.(data|env|draw)\\$", used) & !used %in% names(model$define)]
  is_column <- plain %in% column_names & !plain %in% declared
  roles <- list(
    used = used, parameters = plain[!is_column], all_columns = column_names,
    columns = c(plain[is_column], substring(used[startsWith(used, ".data$")], 7))
  )
  roles$defaults <- default_values(model, roles$parameters)
  roles$declared <- c(
    declared, also_declared, names(model$lower), names(model$upper), names(roles$defaults$start)
  )
  roles
}

# The columns that expressions of the data alone need.
columns_in <- function(expressions, model) {
  found <- unique(unlist(lapply(expressions, names_in))) %||% character()
  defined <- found %in% names(model$define)
  found <- c(found[!defined], if (any(defined)) columns_in(model$define[found[defined]], model))
  unique(sub("^\\.data\\$", "", found[!startsWith(found, ".env$")]))
}

new_build <- function(model, frame, machine) {
  store <- function() new.env(parent = emptyenv())
  build <- list2env(list(
    model = model, frame = frame, machine = machine, graph = new_graph(),
    dimensions = draw_dimensions(model), levels = model$settled$levels %||% list(),
    entries = store(), generated = store(), vectors = list(), sources = list(),
    column_indices = integer(), column_keys = numeric(), column_nodes = integer(), uses = integer(),
    families = list(), parameter_nodes = integer(), levels_changed = FALSE, declared_levels = list()
  ), parent = emptyenv())
  build$columns <- column_environment(model, frame)
  for (name in names(model$random)) {
    for (spread in random_spreads(model, name)) claim_name(spread, name, build)
  }
  build
}

new_scope <- function(build, model = build$model, class = "", suffix = "") {
  roles <- model$settled
  random <- names(model$random)
  spreads <- unlist(lapply(random, random_spreads, model = model), use.names = FALSE)
  parameters <- c(roles$parameters, spreads, paste0(".parameter$", random, recycle0 = TRUE))
  active <- c(
    stats::setNames(rep("parameter", length(parameters)), parameters),
    stats::setNames(rep("draw", length(build$dimensions)), names(build$dimensions)),
    stats::setNames(rep("definition", length(random)), random)
  )
  scope <- list2env(list(
    build = build, model = model, class = class, suffix = suffix,
    active = list2env(as.list(active), parent = emptyenv()),
    define = c(
      lapply(stats::setNames(nm = random), random_definition, model = model), model$define
    ),
    forms = new.env(parent = emptyenv()), data = new.env(parent = build$columns),
    entries = build$entries
  ), parent = emptyenv())
  for (name in names(model$define)) {
    if (is_data(model$define[[name]], scope)) {
      do.call(delayedAssign, list(name, model$define[[name]], scope$data, scope$data))
    } else {
      scope$active[[name]] <- "definition"
    }
  }
  scope
}

# For evaluating data outside a compilation.
plain_scope <- function(model, frame) {
  model$settled <- model$settled %||% list(parameters = character())
  new_scope(new_build(model, frame, NULL))
}

class_scopes <- function(build, base) {
  model <- build$model
  if (is.numeric(model$classes)) {
    return(
      lapply(class_names(model), function(name) new_scope(build, model, name, paste0("_", name)))
    )
  }
  if (!length(model$classes)) {
    return(list(base))
  }
  lapply(class_names(model), function(name) {
    own <- map_expressions(model, function(expr) replace_names(expr, model$classes[[name]]$replace))
    # A replacement may use any definition, so one that it enters can come too early.
    own$define <- own$define[definition_order(own$define)]
    scope <- new_scope(build, own, name)
    if (length(model$define)) scope$entries <- new.env(parent = emptyenv())
    scope
  })
}

# An expression from outside the model, as this scope's class reads it.
in_class <- function(expr, scope) {
  classes <- scope$build$model$classes
  if (is.list(classes)) replace_names(expr, classes[[scope$class]]$replace) else expr
}

definition_order <- function(define) {
  tryCatch(
    nest_order(lapply(define, function(expr) list(members = names_in(expr)))),
    snm_error_nest = function(e) {
      abort("model", "A class replaces a name by a definition that depends on that name.")
    }
  )
}

# Registers a name that the model generates from `source`.
claim_name <- function(name, source, build) {
  roles <- build$model$settled
  earlier <- build$generated[[name]]
  if (identical(earlier, source)) {
    return()
  }
  if (!is.null(earlier) || name %in% c(roles$used, names(build$model$define))) {
    abort("name",
      "`{name}`, which is generated from `{source[1]}`, is already a name in the model.",
      i = "Rename one of the two."
    )
  }
  build$generated[[name]] <- source
}

generate_parameters <- function(base, labels, scope) {
  generated <- make.names(paste0(base, "_", labels))
  for (i in seq_along(generated)) {
    claim_name(generated[i], c(base, labels[i]), scope$build)
    scope$active[[generated[i]]] <- scope$active[[generated[i]]] %||% "parameter"
  }
  generated
}

parameter_form <- function(name, scope) {
  build <- scope$build
  name <- if (startsWith(name, ".parameter$")) substring(name, 12) else name
  source <- build$generated[[name]]
  family <- c(name, if (length(source) == 2) source[1])
  if (nzchar(scope$suffix) && !any(family %in% names(build$model$fixed))) {
    family <- c(class_parameter(name, scope$suffix), family)
    claim_name(family[1], name, build)
  }
  declared <- any(family %in% build$model$settled$declared) || length(source) == 1
  new_form(parameter_nodes(list(family), build), undeclared = if (!declared) name)
}

# A `family` is a parameter's name, and then the names that it was generated from, under which its
# start, bounds and fixed value are looked up in turn.
parameter_nodes <- function(families, build) {
  names <- vapply(families, `[`, "", 1)
  new <- which(!names %in% names(build$parameter_nodes) & !duplicated(names))
  if (length(new)) {
    check_limit(length(build$families) + length(new), "parameters", "or more parameters")
    fixed <- look_up(families[new], build$model$fixed, NA_real_)
    nodes <- integer(length(new))
    free <- is.na(fixed)
    nodes[free] <- build$graph$add("parameter", n_terms = nodes[free])
    if (!all(free)) {
      nodes[!free] <- build$graph$add(
        "sum", nodes[!free],
        weight = fixed[!free], n_terms = nodes[!free] + 1L
      )
    }
    build$families <- c(build$families, families[new])
    build$parameter_nodes[names[new]] <- nodes
  }
  unname(build$parameter_nodes[names])
}
