# The first read of the shards, which checks them and learns what the model needs of all of them.

open_shards <- function(draft, shards, selection, control, formula_arguments, caller) {
  is_formula <- inherits(draft$model, "formula")
  strict <- if (is_formula) {
    all.vars(draft$model)
  } else {
    mentioned_names(revise(draft, model = check_model(draft$model)), selection)
  }
  only <- possible_columns(
    list(strict, draft$panel, draft$cluster, formula_arguments), list(selection)
  )
  pool <- open_pool(shards, caller, only)
  first <- pool$map(describe_shard, list(strict = strict, only = only), which = 1L)[[1]]
  job <- new_job(
    NULL, portable_selection(selection, first$names), first,
    list(threads = control$threads %||% if (pool$is_resident) 1L, simd = control$simd)
  )
  job$spec <- spec_for_shards(draft, pool, job, formula_arguments, length(shards$files))
  sample_rows <- if (is.null(job$spec$draws) && !pool$is_resident) 1e6 else 1e5
  surveys <- pool$map(
    survey_shard, list(job = job, sample_rows = sample_rows / length(shards$files))
  )
  used <- which(lengths(surveys) > 0)
  if (!length(used)) {
    abort_no_rows()
  }
  check_not_split(surveys[used], shards$files[used])
  sample <- compile_sample(job$spec, surveys[used], pool$tables, control)
  shard_problem(
    pool, shards, revise(job, spec = sample$spec), sample,
    vapply(surveys, function(survey) survey$totals[["units"]] %||% 0, 0),
    lapply(surveys, `[[`, "stamp"),
    Reduce(`+`, lapply(surveys[used], `[[`, "totals"))
  )
}

spec_for_shards <- function(draft, pool, job, formula_arguments, n_files) {
  model <- draft$model
  # A formula's coefficients depend on the alternatives and levels in all files, so it costs a read.
  if (inherits(model, "formula")) {
    model_of <- if (is.null(pool$tables)) formula_on_shards else formula_on_table_shards
    model <- model_of(model, formula_arguments, pool, job, n_files)
  }
  spec <- read_spec(draft, model)
  model <- spec$model
  if (is.null(model$codes) && !treats_alike(model) && is.null(pool$tables)) {
    examples <- example_rows(pool, revise(job, spec = spec), list(model$alternative))
    view <- new_view(model, take_columns(examples, names(examples)))
    spec$model$codes <- alternatives_in(row_values(model$alternative, view), model$opt_out)
  }
  factor_names <- names(which(job$first$kinds == "text"))
  revise(assign_roles(spec, job$first$names, factor_names), is_partial = TRUE)
}

formula_on_shards <- function(formula, arguments, pool, job, n_files) {
  found <- formula_listing(formula, arguments)
  listing <- found$listing
  variables <- as.list(listing$utilities[[1]])[-1]
  if (!is.null(found$opt_out)) { # its rows are no examples of a level
    variables <- lapply(variables, function(x) call(".missing_where", x, found$is_opt_out))
  }
  listed <- revise(job, spec = new_spec(listing))
  examples <- example_rows(pool, listed, c(variables, listing$alternative))
  formula_model(formula, arguments, examples, new_selection(), function(factors) {
    triangle_of_shards(pool, n_files, list(job = listed, found = found, factors = factors))
  })
}

formula_on_table_shards <- function(formula, arguments, pool, job, n_files) {
  check_layout_suits(arguments, list(tables = TRUE))
  found <- formula_listing(formula, c(arguments, situation = ~.situation, alternative = ~1))
  listed <- revise(job, spec = new_spec(revise(found$listing, situation = NULL)))
  frames <- pool$map(shard_situations, list(job = listed, needed = found$needed))
  examples <- frame_table(revise(stack_frames(Filter(length, frames)), tables = pool$tables))
  formula_model_on_tables(formula, arguments, examples, new_selection())
}

# The other files are read only if some column cancels in the first.
triangle_of_shards <- function(pool, n_files, arguments) {
  first <- pool$map(shard_triangle, arguments, which = 1L)
  if (length(independent_columns(first[[1]])) == length(arguments$factors)) {
    return(first[[1]])
  }
  do.call(rbind, c(first, pool$map(shard_triangle, arguments, which = seq_len(n_files)[-1])))
}

shard_triangle <- function(shard, job, found, factors) {
  listing <- found$listing
  needed <- union(found$needed, columns_in(list(listing$situation), listing))
  frame <- select_frame(matching_table(shard, job$first), needed, job$selection)
  if (frame$n_rows > 0) {
    formula_triangle(factors, without_opt_out(new_view(listing, frame), found), found)
  }
}

example_rows <- function(pool, job, expressions) {
  frames <- pool$map(shard_examples, list(job = job, expressions = expressions))
  list2DF(stack_frames(Filter(length, frames))$columns)
}

# The likelihood of a sample of every shard, with the levels and alternatives of all of them.
compile_sample <- function(spec, surveys, tables, control) {
  gather <- function(field, group) lapply(surveys, function(survey) survey[[field]][[group]])
  groups <- unique(unlist(lapply(surveys, function(survey) names(survey$levels))))
  levels <- lapply(stats::setNames(nm = groups), function(group) {
    order_levels(
      unique(unlist(gather("levels", group))), unlist(gather("declared", group), recursive = FALSE)
    )
  })
  samples <- lapply(surveys, `[[`, "sample")
  frame <- stack_frames(samples)
  rows <- split(seq_len(frame$n_rows), rep(seq_along(samples), vapply(samples, `[[`, 0, "n_rows")))
  refuse_in_shards(find_row_dependence(spec, frame, list(), function(call, evaluate) {
    agrees_in_parts(evaluate, frame, rows, samples)
  }))
  if (!is.null(tables)) { # all shards share them, so the constants of their transformations hold
    whole <- likelihood_frame(spec, frame_table(revise(frame, tables = tables)), new_selection())
    frame <- revise(whole, weights = frame$weights)
    spec <- freeze_spec(spec, frame)
  }
  spec <- revise(spec,
    levels = levels, prototypes = column_prototypes(frame, spec$columns), is_partial = FALSE
  )
  sample <- compile_likelihood(spec, frame, choose_machine(control))
  codes <- unlist(unname(lapply(surveys, `[[`, "codes")))
  sample$spec$codes <- spec$model$codes %||% sort(codes[!duplicated(codes)])
  sample
}

check_not_split <- function(surveys, files) {
  for (noun in c("person", "situation")) {
    ids <- lapply(surveys, function(survey) as.vector(survey$ids[[noun]]))
    all <- unlist(ids)
    again <- if (is.numeric(all) && !is.unsorted(all, strictly = TRUE)) 0 else anyDuplicated(all)
    if (again) {
      holders <- rep(files, lengths(ids))[all == all[again]]
      abort("file",
        "The {noun} {first_few(all[again])} is split between the files '{holders[1]}' and
        '{holders[2]}'.",
        i = "Keep each {noun} in one file, and make the ids differ between files."
      )
    }
  }
}
