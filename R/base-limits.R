# Sizes past which a model is refused before anything is allocated. ?snm_model states them.
limits <- list(
  parameters = 5000, alternatives = 10000, terms = 10000, depth = 100, classes = 100,
  draws = 2^22, dimensions = 1000, branches = 1000,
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
