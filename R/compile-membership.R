# The logit over the latent classes.

# The log of each class's share.
compile_membership <- function(scope) {
  model <- scope$model
  graph <- scope$build$graph
  if (!length(model$classes)) {
    return(0L)
  }
  utilities <- if (is.numeric(model$classes)) {
    others <- class_scopes(scope$build, scope)[-1]
    c(constant_node(graph, 0), vapply(others, numbered_membership, 0L))
  } else {
    vapply(names(model$classes), function(name) {
      expr <- model$classes[[name]]$membership
      form <- compile(expr, new_place(scope, level = "person"))
      lint_terms(expr, paste0("the membership of `", name, "`"), suspects_in(form, scope), scope)
      form_node(graph, form, 0L)
    }, 0L)
  }
  logsum <- graph$add("log_sum_exp", utilities)
  graph$add(
    "sum", c(rbind(utilities, logsum)),
    weight = c(1, -1), n_terms = rep(2L, length(utilities))
  )
}

# A class's constant, and the terms of `membership` with that class's own coefficients.
numbered_membership <- function(scope) {
  build <- scope$build
  name <- paste0("membership_", scope$class)
  claim_name(name, membership_source, build)
  constant <- parameter_nodes(list(name), build)
  terms <- scope$model$membership
  if (!length(terms)) {
    return(constant)
  }
  form <- compile(linear_predictor("membership", terms), new_place(scope, level = "person"))
  sum_node(build$graph, c(constant, form_node(build$graph, form, 0L)))
}
