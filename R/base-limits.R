# Sizes past which a model is refused before anything is allocated. ?snm_model states them.
limits <- list(
  parameters = 5000, alternatives = 10000, terms = 10000, depth = 100, classes = 100,
  draws = 2^22, dimensions = 1000, branches = 1000,
  axis = 2^20, pairs = 2^26, # alternatives that share a utility, and values that R computes
  probit = 20, independent_probit = 200 # alternatives
)

check_limit <- function(count, limit, what) {
  if (count > limits[[limit]]) {
    abort("limit",
      "The model has {format(count, scientific = FALSE)} {what}, and the limit is
      {limits[[limit]]}.",
      i = "Simplify the model; `?snm_model` lists the limits."
    )
  }
}

# The C core calls this when a compiled model outgrows its tables.
abort_too_large <- function() {
  abort("limit", "The model is too large to compile.",
    i = "Use fewer terms, coefficients in a mixture, or draws; `?snm_model` lists the limits."
  )
}

# The most replicates, simulations or starts. More would run for days, and are a slip of the hand.
most_repetitions <- 1e6

# Refuses a result of `n_values` numbers for which there is no memory, before any work is spent on
# it. `request` names the arguments that set its size. readBin() asks the system for the space
# without writing to it, so the answer is immediate.
check_memory <- function(n_values, request, remedy) {
  reserve <- function() tryCatch(readBin(raw(), "double", n_values), error = function(e) NULL)
  if (n_values > 2^24 && is.null(reserve())) {
    abort("limit",
      "{request} would need about {with_commas(signif(8e-9 * n_values, 2))} GB of memory, which is
      more than R can have here.",
      i = "{remedy}"
    )
  }
}
