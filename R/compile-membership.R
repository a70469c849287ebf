
# The log of each class's share.
compile_membership <- function(scope) {
  model <- scope$model
  graph <- scope$build$graph
  if (!length(model$classes)) {
    return(0L)
  }
  utilities <- if (is.numeric(model$classes)) {
    names <- paste0("membership_", class_names(model)[-1])
    c(constant_node(graph, 0), vapply(names, function(name) {
      claim_name(name, "number of classes", scope$build)
      parameter_nodes(list(name), scope$build)
    }, 0L))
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
