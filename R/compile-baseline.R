# A forecast under a change may also read the rows as they were: for the budget that was spent then,
# or the utility that was reached. That baseline is a frame of the same rows, in the spec's focus.
# Where a change adds or removes rows, both frames hold them all, and `.listed` marks their own.

# The value of `read(scope)` for the same class on the baseline, if there is one.
in_baseline <- function(scope, read, with_utilities = FALSE) {
  build <- scope$build
  frame <- build$spec$focus$baseline
  if (is.null(frame)) {
    return(read(scope))
  }
  swapped <- c("frame", "columns", "column_indices", "entries", "presence", "available", "spec")
  kept <- mget(swapped, build)
  on.exit(list2env(kept, build))
  build$frame <- plain_unless_coded(frame, build$spec$columns, build$spec$prototypes)
  build$columns <- column_environment(build$model, build$frame)
  build$column_indices <- integer()
  build$entries <- new_store()
  build$spec$focus <- revise(build$spec$focus, baseline = NULL, direction = NULL)
  build$available <- compile_availability(new_scope(build), build$layout)
  build$entries <- new_store() # a class may have definitions of its own
  before <- new_scope(build, scope$model, scope$class, scope$suffix)
  if (with_utilities) {
    terms <- compile_utilities(before, build$layout, build$available)
    before$utilities <- utility_nodes(build$graph, terms, build$available)
  }
  read(before)
}

# A mask for each slot: whether its row is one of this frame's own.
listed_slots <- function(scope) {
  build <- scope$build
  masks <- integer(build$layout$n_slots)
  if (!is.null(build$frame$columns$.listed)) {
    slots <- setdiff(seq_along(masks), build$layout$implied)
    columns <- slot_columns(numeric_entry(quote(.listed), scope), slots, build)
    masks[slots] <- masked_nodes(build$graph, columns, build$presence[slots])
  }
  masks
}

# And whether it is available too.
offered_slots <- function(scope) {
  products(scope$build$graph, scope$build$available, listed_slots(scope))
}
