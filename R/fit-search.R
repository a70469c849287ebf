# The multistart. Many starts are screened on a pilot, and the few that may be the best are taken on
# to the problem itself.

# The best stage, whose run has the table of `optima`.
multistart <- function(estimation) {
  screened <- estimation$screened
  pilot <- screened$problem
  leaders <- leaders_of(screened$optima, screened$runs)
  if (leaders[[1]]$status == "not_finite") {
    return(new_stage(pilot, leaders[[1]]))
  }
  is_exact <- is_exact_pilot(estimation)
  looked_proper <- vapply(leaders, looks_proper, NA, pilot)
  finalists <- finish_finalists(leaders, looked_proper, pilot, estimation)
  picked <- finalists$picked
  stages <- finalists$stages
  # If every finalist proved divergent, the looks of the others say nothing.
  is_trusted <- is_exact && any(finalists$is_proper)
  table <- data.frame(
    loglik = if (is_exact) -vapply(leaders, loss_of, 0) / pilot$weight_scale else NA_real_,
    converged = is_trusted & looked_proper, starts = lengths(screened$optima)
  )
  is_compared <- length(picked) > 1 && estimation$method == "adaptive"
  loglik <- if (is_compared) estimation$integrator$loglik else stage_loglik
  table$loglik[picked] <- vapply(stages, loglik, 0)
  table$converged[picked] <- finalists$is_proper

  # Of those that end at the best optimum, the earliest start's is kept, with its labels.
  tied <- picked[best_rows(table[picked, ], estimation$problem)]
  winner <- tied[which.min(vapply(screened$optima[tied], min, 0L))]
  stage <- stages[[match(winner, picked)]]
  is_probed <- estimation$method == "adaptive" && is_exact && estimation$rule$is_rugged
  if (is_probed && table$converged[winner]) {
    stage$run <- climb_shoulders(stage$run, stage$problem, estimation$control)
    table$loglik[winner] <- stage_loglik(stage)
  }
  table$loglik[tied] <- table$loglik[winner]
  others <- vapply(screened$runs[-screened$optima[[winner]][1]], `[[`, 0, "passes")
  stage$run$passes <- stage$run$passes + sum(others) * pass_ratio(pilot, stage$problem)
  stage$run$optima <- merge_optima(table)
  stage
}

# Whether the pilot's log-likelihood is that of the problem itself.
is_exact_pilot <- function(estimation) {
  problem <- estimation$problem
  is_whole <- count_units(estimation$pilot$problem) == count_units(problem)
  estimation$method != "adaptive" || (is_whole && is.null(problem$spec$draws))
}

# How many leaders are finished at most: the best that looked proper; those higher still, since they
# may only look improper; and reserves, one by one, if all of these turn out to be divergent.
most_finalists <- c(proper = 3, higher = 2, reserves = 3)

# How far behind on the pilot a rival may be, in log-likelihood. Few draws add to a sample's noise.
rival_gaps <- c(sample = 5, draws = 12)

# The positions `picked` among the leaders, their `stages`, and whether each `is_proper`.
finish_finalists <- function(leaders, looked_proper, pilot, estimation) {
  finish <- function(i) {
    control <- estimation$control
    stage <- new_stage(pilot, leaders[[i]])
    if (estimation$method != "adaptive") { # it ran on the problem itself
      return(revise(stage, run = in_standard_order(pilot, stage$run, control, list())))
    }
    estimation$integrator$approach(stage, estimation$problem, control, estimation$observers)
  }
  behind <- vapply(leaders, loss_of, 0) - loss_of(leaders[[1]])
  gap <- rival_gaps[[if (is.null(pilot$spec$draws)) "sample" else "draws"]]
  rivals <- if (!is_exact_pilot(estimation)) which(looked_proper & behind < gap)
  picked <- union(
    utils::head(union(1L, rivals), most_finalists[["proper"]]),
    utils::head(which(behind < 0), most_finalists[["higher"]])
  )
  stages <- lapply(picked, finish)
  is_proper <- vapply(stages, is_proper_stage, NA, estimation$control)
  reserves <- utils::head(setdiff(which(looked_proper), picked), most_finalists[["reserves"]])
  for (reserve in reserves) {
    if (any(is_proper)) break
    picked <- c(picked, reserve)
    stages <- c(stages, list(finish(reserve)))
    is_proper <- c(is_proper, is_proper_stage(stages[[length(stages)]], estimation$control))
  }
  list(picked = picked, stages = stages, is_proper = is_proper)
}

best_rows <- function(table, problem) {
  within <- level_gaps[[if (is.null(problem$spec$draws)) "exact" else "draws"]]
  best <- order(!table$converged, -table$loglik)[1]
  is_level <- abs(table$loglik - table$loglik[best]) < within / problem$weight_scale
  union(best, which(is_level & table$converged == table$converged[best]))
}
