# The state of one compilation, and the roles of names in it.

# All that one compilation collects.
new_build <- function(spec, frame, machine = NULL) {
  model <- spec$model
  if (spec$is_checked) {
    frame <- plain_unless_coded(frame, spec$columns, spec$prototypes)
  } else {
    check_model_size(spec)
  }
  build <- mutable(list(
    spec = spec, model = model, frame = frame, machine = machine, graph = new_graph(),
    is_long = !is.null(model$situation), dimensions = draw_dimensions(model),
    situation_dimensions = draw_dimensions(model, "situation"),
    columns = column_environment(model, frame),
    base = NULL, # the scope outside any class
    layout = NULL,
    presence = NULL, available = NULL, # masks: each slot has a row, and is available
    absorption = NULL, # see R/compile-absorb.R
    terms = NULL, utilities = NULL, # of the first class
    observed = NULL, # what each outcome has read
    faults = list(), # that a forecast looks for; see note_faults()
    entries = new_store(), # the expressions of the data, each evaluated once
    vectors = list(), # what the core reads,
    sources = list(), domains = list(), # and the expression and the domain of each
    column_indices = integer(), # the vectors that are plain columns, by name
    column_keys = numeric(), column_nodes = integer(), # the node for each vector and slot
    uses = integer(), # where each vector is read; see add_uses()
    generated = new_store(), # the source of each name that the model makes
    families = list(), parameter_nodes = integer(), # of each parameter
    levels = spec$levels, declared_levels = list(), # those present, and the factors' own
    factors = list(), # an expression behind each group of levels
    ordering_names = character(), # see ordering_value()
    nonlinear = list(), scales = character(), # see require_declared()
    levels_changed = FALSE # a level came too late for the terms before it
  ))
  for (name in names(model$random)) {
    for (spread in random_spreads(model, name)) claim_name(spread, name, build)
  }
  sources <- term_sources(model)
  for (i in seq_along(sources)) claim_name(names(sources)[i], sources[[i]], build)
  build$base <- new_scope(build)
  build
}

# What can be counted before anything is expanded.
check_model_size <- function(spec) {
  model <- spec$model
  if (length(model$define) > limits$depth) {
    definition_order(model$define)
  }
  if (is_mixture(model) || length(spec$parameters) > limits$parameters) {
    own <- sum(!spec$parameters %in% names(model$fixed)) + length(model$random) +
      choose(length(model$correlated), 2)
    copies <- if (is.numeric(model$classes)) model$classes else 1
    check_limit(own * copies, "parameters", "or more parameters")
  }
}

# The model's names as one class sees them. A numbered class adds `suffix` to its parameters.
new_scope <- function(build, model = build$model, class = "", suffix = "") {
  random <- names(model$random)
  spreads <- unlist(lapply(random, random_spreads, model = model), use.names = FALSE)
  parameters <- c(
    build$spec$parameters, spreads, paste0(".parameter$", random, recycle0 = TRUE),
    names(term_sources(model))
  )
  draws <- names(c(build$dimensions, build$situation_dimensions))
  active <- c(
    stats::setNames(rep("parameter", length(parameters)), parameters),
    stats::setNames(rep("draw", length(draws)), draws),
    stats::setNames(rep("definition", length(random)), random)
  )
  scope <- mutable(list(
    build = build, spec = build$spec, model = model, class = class, suffix = suffix,
    active = list2env(as.list(active), parent = emptyenv()), # the role of each name that is no data
    define = c( # with the random coefficients
      lapply(stats::setNames(nm = random), random_definition, model = model), model$define
    ),
    view = new_view(model, build$frame, build$columns), entries = build$entries,
    forms = new_store(), # of the definitions compiled so far
    utilities = NULL # a node for each slot
  ))
  for (name in names(model$define)) {
    if (!is_data(model$define[[name]], scope)) scope$active[[name]] <- "definition"
  }
  scope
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
    if (length(model$define)) scope$entries <- new_store()
    scope
  })
}

# An expression from outside the model, as this scope's class reads it.
in_class <- function(expr, scope) {
  classes <- scope$build$model$classes
  if (is.list(classes)) replace_names(expr, classes[[scope$class]]$replace) else expr
}

definition_order <- function(define) {
  depths <- nesting_depths(lapply(define, names_in), "definitions")
  if (anyNA(depths)) {
    abort("model", "A class replaces a name by a definition that depends on that name.")
  }
  names(define)[order(depths)]
}

# Registers a name that the model generates from `source`.
claim_name <- function(name, source, build) {
  earlier <- build$generated[[name]]
  if (identical(earlier, source)) {
    return()
  }
  if (!is.null(earlier) || name %in% c(build$spec$used, names(build$model$define))) {
    abort("name",
      "`{name}`, which is generated from `{source[1]}`, is already a name in the model.",
      i = "Rename one of the two."
    )
  }
  build$generated[[name]] <- source
}

generate_parameters <- function(base, labels, scope) {
  generated <- generated_names(paste0(base, "_", labels))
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
    own <- generated_names(paste0(name, scope$suffix), paste0(names(scope$active), scope$suffix))
    family <- c(own, family)
    claim_name(family[1], name, build)
  }
  declared <- any(family %in% build$spec$declared) || is_made_by_model(name, build)
  new_form(parameter_nodes(list(family), build), undeclared = if (!declared) name)
}

# Whether the name, or the one whose level it is, comes from an argument such as `random`. Then it
# cannot be a misspelt column.
is_made_by_model <- function(name, build) {
  source <- build$generated[[name]]
  length(source) == 1 || (length(source) == 2 && is_made_by_model(source[1], build))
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

# Where an expression stands.
new_place <- function(
  scope,
  slot = 0L, # the row of a long situation; 0 for none
  mask = 0L, # the node that says where its value matters
  level = "row", # or "situation" or "person": what its columns must be constant within
  depth = 0L, # the calls and definitions around it, since the stack was last unwound
  is_still = FALSE # whether its data stay, though the forecast has a direction
) {
  list(scope = scope, slot = slot, mask = mask, level = level, depth = depth, is_still = is_still)
}

# Whether it holds neither parameters nor draws.
is_data <- function(expr, scope) {
  if (is.name(expr)) {
    return(is.null(scope$active[[as.character(expr)]]))
  }
  for (name in all.vars(expr)) {
    if (!is.null(scope$active[[name]])) {
      return(!any(names_in(expr) %in% names(scope$active)))
    }
  }
  TRUE
}

holds_parameter <- function(expr, scope) {
  for (name in names_reached(list(expr), scope$define)) {
    if (identical(scope$active[[name]], "parameter")) {
      return(TRUE)
    }
  }
  FALSE
}
