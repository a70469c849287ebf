# The model with constants only, against which a fit's rho-squared is stricter than against equal
# shares. It depends on the data only through the answers' totals and the sets that were offered.

# NA where it has no meaning, or the data are gone.
constants_loglik <- function(fit) {
  model <- fit$spec$model
  outcomes <- model_outcomes(model)
  is_unlabelled <- !is.null(model$situation) && !is.null(model$choice) && is.null(model$alternative)
  if (length(outcomes) > 1 || is_unlabelled || !chooses_one_at_a_time(model)) {
    return(NA_real_)
  }
  parts <- tryCatch(over_frames(fit, NULL, offered_sets), snm_error = function(e) list(NULL))
  if (!all(lengths(parts))) {
    return(NA_real_)
  }
  gather <- function(field) unlist(lapply(parts, `[[`, field), use.names = FALSE)
  labels <- unique(gather("labels"))
  chosen <- c(group_totals(gather("chosen"), match(gather("labels"), labels), length(labels)))
  set <- rep(seq_along(gather("sizes")), gather("sizes"))
  gain_of_constants(chosen, set, match(gather("members"), labels), gather("weights")) +
    null_loglik(fit$spec, fit$totals)
}

chooses_one_at_a_time <- function(model) {
  outcome <- model_outcomes(model)[[1]]
  kind <- kind_of(outcome)
  is.null(model$choice) || kind$is_single || kind$has_sizes || kind$is_quasi
}

# A frame's totals of what was `chosen`, by `labels`. Its distinct sets have these `sizes`,
# `members` and `weights`. NULL if the sets are too many to list.
offered_sets <- function(fit, frame, most_cells = 2^25) {
  model <- fit$spec$model
  compiled <- predictor(fit, frame)
  layout <- compiled$layout
  weights <- as.double(situation_weights(layout))
  if (has_sizes(model)) {
    answers <- likelihood_on(fit, frame)
    weights <- weights * c(values_of_nodes(answers, answers$observed[[1]]$size))
  }
  labels <- probability_labels(compiled)
  chosen <- observed_sums(compiled, weights, "probability")
  is_one_set <- all(compiled$available == 0L) && is.null(alternatives_of_slots(compiled))
  sets <- if (is_one_set) {
    list(sizes = length(labels), members = seq_along(labels), weights = sum(chosen[, 1]))
  } else if (!is.null(frame$tables) && !length(model$available) && !layout$opt_out) {
    table_sets(layout, weights)
  } else if (as.double(layout$n_situations) * layout$n_slots <= most_cells) {
    distinct_sets(compiled, weights)
  }
  if (!is.null(chosen) && !is.null(sets)) {
    c(list(labels = labels, chosen = chosen[, 1]), revise(sets, members = labels[sets$members]))
  }
}

table_sets <- function(layout, weights) {
  sets <- layout$links$sets
  list(
    sizes = group_sizes(sets), members = layout$alternative[order(group_of_members(sets))],
    weights = c(group_totals(weights, layout$links$set, length(sets$ids)))
  )
}

distinct_sets <- function(compiled, weights) {
  open <- open_slots(compiled)
  members <- open * (alternatives_of_slots(compiled) %||% col(open))
  marks <- c(0, hashed_uniforms("sets", length(compiled$layout$codes))) # equal sums mean equal sets
  set <- cells_of(list(rowSums(matrix(marks[members + 1L], nrow(open)))))
  members <- t(members[!duplicated(set), , drop = FALSE])
  list(
    sizes = colSums(members > 0), members = members[members > 0],
    weights = c(group_totals(weights, set, max(set)))
  )
}

# The most that constants d add to the log-likelihood of equal shares, which is the maximum of
# sum(chosen * d) - sum(weights * log(mean of exp(d) over the set)).
gain_of_constants <- function(chosen, set, member, weights) {
  equal_shares <- -sum(weights * log(pmax(tabulate(set, length(weights)), 1)))
  is_kept <- chosen[member] > 0 & weights[set] > 0 # what nobody chose has the constant -Inf
  set <- set[is_kept]
  member <- member[is_kept]
  offered <- c(group_totals(weights[set], member, length(chosen)))
  sums <- function(d) pmax(c(group_totals(exp(d)[member], set, length(weights))), 1e-300)
  loglik <- function(d) sum(chosen * d) - sum(weights * log(sums(d)))
  gradient <- function(d) {
    chosen - exp(d) * c(group_totals((weights / sums(d))[set], member, length(chosen)))
  }
  start <- ifelse(chosen > 0, log(chosen / offered), 0)
  scales <- sqrt(sum(chosen) / ifelse(chosen > 0, chosen, 1))
  best <- stats::optim(start, loglik, gradient,
    method = "L-BFGS-B", lower = -300, upper = 300,
    control = list(fnscale = -sum(chosen), parscale = scales, factr = 100, maxit = 500)
  )
  best$value - equal_shares
}
