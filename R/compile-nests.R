# The probabilities of logit, nested and cross-nested logit, all in logs.
#
# A nest with scale mu and members i of value I_i and share alpha_i has
#   a_i = mu (I_i + log alpha_i),  S = log sum exp a_i,  I = S / mu,  P(i | nest) = exp(a_i - S).
# Each branch of the tree is a list of nodes: its `value` I, whether it is `available`, whether it
# `holds` the chosen alternative, and `log_p`, that alternative's log probability within it (0 where
# it does not hold it).

# The branches by name, with the root last.
choice_tree <- function(scope, chosen = NULL) {
  utilities <- scope$utilities
  available <- scope$build$available
  nests <- listed_nests(scope)
  codes <- scope$build$layout$codes
  leaves <- if (length(nests)) names(codes) else as.character(seq_along(utilities))
  tree <- stats::setNames(lapply(seq_along(leaves), function(slot) {
    list(value = utilities[slot], available = available[slot], holds = chosen[slot], leaves = slot)
  }), leaves)
  place <- new_place(scope, level = "situation")
  for (name in nest_order(nests)) {
    nest <- nests[[name]]
    scale <- if (length(nest$slots)) members_scale(nest, scope) else part_node(nest$scale, place)
    kept <- nest$members[!vapply(
      nest$members, function(member) identical(nest$shares[[member]], 0), NA
    )]
    shares <- vapply(kept, function(member) share_node(nest$shares[[member]], place), 0L)
    # A lone member's probability does not depend on the scale.
    tree[[name]] <- nest_branch(
      scope$build$graph, tree[kept], if (length(kept) > 1) scale else 0L, shares, !is.null(chosen)
    )
  }
  top <- setdiff(names(tree), unlist(lapply(nests, `[[`, "members")))
  c(
    tree,
    list(nest_branch(scope$build$graph, tree[top], 0L, integer(length(top)), !is.null(chosen)))
  )
}

share_node <- function(expr, place) {
  if (is.null(expr) || identical(expr, 1)) {
    0L
  } else {
    form_node(place$scope$build$graph, compile(expr, place), 0L)
  }
}

nest_branch <- function(graph, members, scale, shares, with_choice) {
  has_share <- vapply(
    shares, function(share) if (share > 0) function_node(graph, "is_positive", share) else 0L, 0L
  )
  live <- products(graph, field_of(members, "available"), has_share)
  scaled <- vapply(seq_along(members), function(i) {
    log_share <- if (shares[[i]] > 0) function_node(graph, "log", shares[[i]], mask = shares[[i]])
    product_node(graph, sum_node(graph, c(members[[i]]$value, log_share)), scale)
  }, 0L)
  logsum <- graph$add("log_sum_exp", scaled, live)
  leaves <- unlist(lapply(members, `[[`, "leaves"), use.names = FALSE)
  branch <- list(
    value = if (scale > 0) product_node(graph, logsum, reciprocal_node(graph, scale)) else logsum,
    available = if (any(live == 0L)) {
      0L
    } else {
      function_node(graph, "is_positive", sum_node(graph, live))
    },
    leaves = unique(leaves), members = names(members), scale = scale, shares = shares,
    scaled = scaled, live = live, logsum = logsum
  )
  if (!with_choice) {
    return(branch)
  }
  holds <- products(graph, field_of(members, "holds"), has_share)
  c(
    branch, chosen_path(graph, branch, holds, field_of(members, "log_p"), anyDuplicated(leaves) > 0)
  )
}

# In a tree one member holds the choice. Across nests its probability is a sum over paths.
chosen_path <- function(graph, branch, holds, inner, crossed) {
  any_holds <- sum_node(graph, holds)
  deeper <- inner > 0L
  if (crossed) {
    any_holds <- function_node(graph, "is_positive", any_holds)
    paths <- vapply(
      seq_along(inner), function(i) sum_node(graph, c(branch$scaled[i], inner[i][deeper[i]])), 0L
    )
    a <- graph$add("log_sum_exp", paths, holds)
    b <- 0L
  } else {
    a <- c(branch$scaled, inner[deeper])
    b <- c(holds, holds[deeper])
  }
  log_p <- graph$add("sum", c(a, branch$logsum), c(b, any_holds), c(rep(1, length(a)), -1))
  list(holds = any_holds, log_p = log_p)
}

tree_log_probability <- function(graph, tree) {
  root <- tree[[length(tree)]]
  edges <- unlist(lapply(names(tree), zero_share_slopes, graph = graph, tree = tree))
  if (!length(edges)) {
    return(root$log_p)
  }
  # 1 - 1 / holds is 0, or minus infinity if all the chosen alternative's shares are 0.
  sum_node(
    graph, c(root$log_p, edges, 0L, reciprocal_node(graph, root$holds)),
    weight = c(rep(1, length(edges) + 2), -1)
  )
}

# A member whose share is exactly 0 is left out, which loses the slope in that share. The slope is 0
# unless every nest above is otherwise empty or has scale 1; then the member enters like a top-level
# one of weight alpha. So alpha * slope, whose value is 0, restores the gradient.
zero_share_slopes <- function(name, graph, tree) {
  nest <- if (nzchar(name)) tree[[name]]
  if (!any(nest$shares > 0L)) {
    return(NULL)
  }
  root <- tree[[length(tree)]]
  linear <- passes_linearly(graph, tree, name)
  vapply(which(nest$shares > 0L), function(i) {
    member <- tree[[nest$members[i]]]
    weight <- sum_node(graph, c(member$value, root$value), weight = c(1, -1))
    path <- c(weight, root$log_p, member$log_p)
    ratios <- c(
      function_node(
        graph, "frozen_exp", shared_node(graph, "sum", path, weight = c(1, -1, 1)[seq_along(path)])
      ),
      function_node(graph, "frozen_exp", weight)
    )
    slope <- shared_node(graph, "sum", ratios, c(member$holds, member$available), c(1, -1))
    gate <- product_node(graph, function_node(graph, "equals", nest$shares[[i]]), linear)
    product_node(graph, nest$shares[[i]], product_node(graph, gate, slope))
  }, 0L)
}

passes_linearly <- function(graph, tree, name) {
  nest <- tree[[name]]
  own <- if (nest$scale > 0L) function_node(graph, "equals", nest$scale, constant = 1) else 0L
  if (nest$scale > 0L && nest$available > 0L) {
    own <- function_node(
      graph, "is_positive", sum_node(graph, c(own, 0L, nest$available), weight = c(1, 1, -1))
    )
  }
  parents <- nest_parents(tree, name)
  through <- vapply(parents[nzchar(parents)], function(parent) {
    share <- tree[[parent]]$shares[[match(name, tree[[parent]]$members)]]
    product_node(graph, passes_linearly(graph, tree, parent), share)
  }, 0L)
  if (length(through)) product_node(graph, own, sum_node(graph, through)) else own
}

# Each slot's probability, from the root down. Dividing by the sum keeps that at 1 even where
# utilities are so large that a - S has lost its digits.
tree_probabilities <- function(graph, tree, n_slots) {
  incoming <- vector("list", length(tree))
  for (at in rev(seq_along(tree))[seq_len(length(tree) - n_slots)]) {
    nest <- tree[[at]]
    n <- length(nest$members)
    gaps <- graph$add(
      "sum", c(rbind(nest$scaled, nest$logsum)),
      weight = c(1, -1), n_terms = rep(2L, n)
    )
    shares <- graph$add("exp", gaps, n_terms = rep(1L, n), mask = nest$live)
    factor <- reciprocal_node(graph, sum_node(graph, shares), nest$available)
    if (length(incoming[[at]])) {
      factor <- product_node(graph, factor, sum_node(graph, incoming[[at]]))
    }
    flows <- graph$add("sum", shares, factor, n_terms = rep(1L, n))
    members <- match(nest$members, names(tree))
    incoming[members] <- Map(c, incoming[members], flows)
  }
  vapply(incoming[seq_len(n_slots)], sum_node, 0L, graph = graph)
}
