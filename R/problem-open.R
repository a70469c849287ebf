# From the arguments of snm_fit() and snm_objective() to a problem.

# Workers are released when `caller` returns.
open_problem <- function(draft, data, selection, control, formula_arguments,
                         caller = parent.frame()) {
  force(list(selection, draft, expecting_formulas(formula_arguments)))
  data <- as_source(data)
  is_formula <- inherits(draft$model, "formula")
  if (!is_formula && length(formula_arguments)) {
    abort("argument",
      "{name_list(names(formula_arguments) %||% '...')} cannot be used with a model from
      `snm_model()`.",
      i = "Give model arguments to `snm_model()`, and settings to `snm_control()`."
    )
  }
  if (inherits(data, "snm_shards")) {
    return(with_absorbed(open_shards(draft, data, selection, control, formula_arguments, caller)))
  }
  if (is_formula) {
    table <- as_table(data, columns = all.vars(draft$model))
    arguments <- with_index(formula_arguments, data)
    compiled <- compile_formula(draft, table, selection, control, arguments)
  } else {
    spec <- read_spec(draft)
    table <- as_table(data, columns = mentioned_names(spec, selection))
    compiled <- compile_table(spec, table, selection, control)
  }
  # `:=` changes a data.table's columns in place, and would change the fit's with them.
  frame <- compiled$frame
  if (inherits(data, "data.table") && control$keep_data && is.null(frame$rows)) {
    compiled$frame$columns <- keep_rows(frame, seq_len(frame$n_rows))$columns
  }
  weights <- selection$weights
  is_of_columns <- is.language(weights) && all(names_in(weights) %in% names(table))
  suggest_absorbing(compiled)
  with_absorbed(
    memory_problem(compiled, weight_scale(compiled$totals), if (is_of_columns) weights)
  )
}

# For the tools that pick rows freely.
refuse_shards <- function(data, caller) {
  if (inherits(as_source(data), "snm_shards")) {
    abort("data", "`{caller}()` needs data in memory, not shards.")
  }
}

compile_table <- function(spec, table, selection, control) {
  spec <- assign_roles(spec, names(table), categorical_names(table))
  frame <- likelihood_frame(spec, table, selection)
  spec$prototypes <- column_prototypes(frame, spec$columns)
  compile_complete(spec, frame, choose_machine(control), selection$omit_missing)
}

compile_formula <- function(draft, table, selection, control, arguments) {
  model_of <- if (is_tables(table)) formula_model_on_tables else formula_model
  spec <- read_spec(draft, model_of(draft$model, arguments, table, selection))
  compiled <- compile_table(spec, table, selection, control)
  dropped <- compiled$totals["dropped"]
  if (isTRUE(dropped > 0)) { # a level or an alternative may have gone with those rows
    left <- revise(selection, subset = compiled$frame$rows)
    compiled <- compile_formula(draft, table, left, control, arguments)
    compiled$totals["dropped"] <- compiled$totals["dropped"] + dropped
  }
  compiled
}
