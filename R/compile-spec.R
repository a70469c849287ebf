# A spec is a model as it is applied to data: with the persons, clusters and draws that it was
# given, and with what was learnt from the data. A fit keeps it, so that new data with other columns
# or levels change no role.

new_spec <- function(
  model, # a working copy, with the constants of R/compile-freeze.R and what `panel` captured
  panel = NULL, cluster = NULL, # expressions
  draws = NULL, # from snm_draws(), with its defaults filled in; NULL if the model has none
  declared = NULL, # the parameters that may stand anywhere in an expression
  original = model, # what the user said
  used = character(), # the names in expressions that may hold parameters, in order,
  parameters = character(), columns = character(), # and those of them in each role
  all_columns = NULL, # of the data, for suggestions
  defaults = list(), # the starts and bounds that parameters' places imply
  prototypes = list(), # empty copies of the columns that have levels or units
  levels = list(), # behind the parameters of each `b * factor`
  codes = NULL, # the alternatives in the data
  order = NULL, # the free parameters' names
  absorbed = NULL, # the fit's constants; see new_constants()
  reflected = NULL, # the spreads whose draws are mirrored
  inner = NULL, # the plan for integrals within a situation, if the model may have any
  focus = new_focus(), # what is being forecast
  is_partial = FALSE, # some levels or parameters may be missing, as in one shard
  is_checked = FALSE, # a whole likelihood was compiled, so there is nothing more to learn
  given_draws = snm_draws() # without the defaults, which depend on the number of dimensions
) {
  fields()
}

new_focus <- function(
  positions = 1L, # among model_outcomes()
  reads_answers = FALSE, # whether the forecast needs their answers
  baseline = NULL, # under a change, the frame before it; see R/compile-baseline.R
  direction = NULL # in which a column moves; see new_direction()
) {
  fields()
}

# A spec of the arguments as they were given, for read_spec(). The model may still be a formula.
draft_spec <- function(model, panel, cluster, draws, declared = NULL) {
  tryCatch(list(panel, cluster), error = function(e) {
    abort("argument", "`panel` and `cluster` must be formulas, such as `~ id`.",
      x = "{conditionMessage(e)}"
    )
  })
  if (isTRUE(panel)) {
    abort("model", "`panel` must name the person's column, as in `panel = ~ id`.")
  }
  new_spec(plain_formula(model), panel, cluster, draws, declared)
}

read_spec <- function(draft, model = draft$model) {
  original <- model <- check_model(model)
  captures <- new_captures(model$values, model$functions)
  read <- function(given, what) {
    if (is_string(given)) {
      as.name(given)
    } else if (is.null(given) || (is.language(given) && !inherits(given, "formula"))) {
      given
    } else {
      read_formula(given, what, captures)
    }
  }
  panel <- read(draft$panel, "`panel`")
  cluster <- read(draft$cluster, "`cluster`")
  model <- revise(model, values = captures$values, functions = captures$functions)
  draws <- settle_draws(draws_for_constants(draft$draws, model), model, !is.null(panel))
  inner <- settle_inner_plan(draft$draws, model)
  new_spec(model, panel, cluster, draws, draft$declared, original,
    inner = inner, given_draws = draft$draws
  )
}

# Decides which names are columns, and which are declared.
assign_roles <- function(spec, column_names, factor_names = NULL) {
  spec <- with_random_columns(spec, column_names, factor_names)
  model <- spec$model
  used <- unique(unlist(lapply(parameter_expressions(model), names_in))) %||% character()
  declared <- c(names(model$start), names(model$fixed), names(model$random), model$order)
  replaced <- if (is.list(model$classes)) {
    unlist(lapply(model$classes, function(class) names(class$replace)))
  }
  for (name in replaced[!replaced %in% used]) {
    abort("name", "A class replaces `{name}`, which the model does not use.",
      i = "{suggest_name(name, used)}"
    )
  }
  plain <- used[!grepl("^\\.(data|env|draw)\\$", used) & !used %in% names(model$define)]
  is_column <- plain %in% column_names & !plain %in% declared
  defaults <- default_values(model, plain[!is_column])
  revise(spec,
    used = used, parameters = plain[!is_column], all_columns = column_names,
    columns = c(plain[is_column], substring(used[startsWith(used, ".data$")], 7)),
    defaults = defaults,
    declared = c(
      declared, spec$declared, names(model$lower), names(model$upper), names(defaults$start)
    )
  )
}

# `extra` are further expressions of the data. Without the choice, it serves the spec's focus.
needed_columns <- function(spec, extra = list(), with_choice = TRUE) {
  model <- spec$model
  columns <- spec$columns
  if (!with_choice) {
    model <- keep_outcomes(model, spec$focus$positions)
    reached <- parameter_expressions(revise(model, define = NULL))
    columns <- intersect(columns, columns_in(reached, model))
    if (!spec$focus$reads_answers) {
      model <- revise(model, choice = NULL, outcomes = list(), indicators = list())
    }
  }
  unique(c(columns, columns_in(c(data_expressions(model), extra), model)))
}

# Whether a forecast takes many draws of its own.
is_integrated <- function(spec) !is.null(spec$draws %||% spec$inner) || spends_budget(spec$model)

# Without a budget, a forecast of quantities reads what was spent.
check_spending_at_hand <- function(spec, column_names) {
  model <- spec$model
  if (spec$focus$reads_answers && 1L %in% spec$focus$positions && spends_budget(model)) {
    absent <- setdiff(columns_in(model$choice$answers, model), column_names)
    if (length(absent)) {
      abort("column", "The data have no column {name_list(absent)}, so their spending is unknown.",
        i = "Give a `budget`, such as `budget = ~ income`."
      )
    }
  }
}

# The frame that the spec's likelihood needs, with the `extra` columns.
likelihood_frame <- function(spec, table, selection, extra = NULL) {
  needed <- unique(c(needed_columns(spec, c(spec$panel, spec$cluster)), extra))
  frame <- select_frame(table, needed, selection)
  if (!is.null(spec$model$opt_out) && !is.null(frame$rows) && takes_one_row(spec$model)) {
    check_chosen_rows_kept(spec$model, table, frame$rows)
  }
  frame
}

# Every name that could be a column, before the roles are assigned.
mentioned_names <- function(spec, selection = new_selection()) {
  expressions <- c(
    parameter_expressions(spec$model), data_expressions(spec$model), spec[c("panel", "cluster")],
    selection[c("subset", "weights")]
  )
  sub("^\\.data\\$", "", unlist(lapply(expressions, names_in)))
}
