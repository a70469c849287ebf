# Looks for the best optimum. Many starts are screened, and the few that may be the best are
# finished on the problem itself.

# The best stage. `finish(run, rough, observers)` takes a run on the rough problem to a stage, and
# `value(stage)` is the log-likelihood by which stages are compared.
search_optima <- function(problem, rule, method, control, observers, finish, value) {
  rough <- problem
  loose <- control
  if (method == "adaptive") {
    rough <- rough_problem(problem)
    loose$tolerance <- max(control$tolerance, if (is.null(problem$spec$draws)) 0.03 else 0.3)
    loose$max_iterations <- min(control$max_iterations, 80L)
  } else { # every step is then the user's method's
    rule$proposer <- nearby_starts
    finish <- function(run, rough, observers) new_stage(rough, run)
  }
  is_sample <- count_units(rough) < count_units(problem)
  screened <- screen_starts(rough, rule, method, loose, observers$progress, is_sample)
  rough$parameters[c("lower", "upper")] <- screened$bounds
  leaders <- leaders_of(screened$optima, screened$runs)
  if (leaders[[1]]$status == "not_finite") {
    abort_bad_start(problem, leaders[[1]]$x)
  }
  is_exact <- method != "adaptive" || (!is_sample && is.null(problem$spec$draws))
  looked_proper <- vapply(leaders, looks_proper, NA, rough)
  table <- data.frame(
    loglik = if (is_exact) -vapply(leaders, loss_of, 0) / rough$weight_scale else NA_real_,
    converged = is_exact & looked_proper, starts = lengths(screened$optima)
  )
  picked <- pick_finalists(leaders, looked_proper, rough, is_exact)
  # A fit that resumes does not search, so only the favourite may write the checkpoint.
  unsaved <- observers[names(observers) != "checkpoint"]
  stages <- lapply(picked, function(i) {
    finish(leaders[[i]], rough, if (i == 1) observers else unsaved)
  })
  is_proper <- vapply(stages, is_proper_stage, NA)
  # A run that looked proper may turn out to be on its way to infinity.
  for (reserve in utils::head(setdiff(which(looked_proper), picked), 3)) {
    if (any(is_proper)) break
    picked <- c(picked, reserve)
    stages <- c(stages, list(finish(leaders[[reserve]], rough, unsaved)))
    is_proper <- c(is_proper, is_proper_stage(stages[[length(stages)]]))
  }
  table$loglik[picked] <- vapply(stages, if (length(picked) > 1) value else stage_loglik, 0)
  table$converged[picked] <- is_proper

  # Of those that end at the best optimum, the earliest start's is kept, with its labels.
  tied <- picked[best_rows(table[picked, ], problem)]
  winner <- tied[which.min(vapply(screened$optima[tied], min, 0L))]
  stage <- stages[[match(winner, picked)]]
  if (all(method == "adaptive", is_exact, rule$is_rugged, table$converged[winner])) {
    stage$run <- climb_shoulders(stage$run, stage$problem, control)
    table$loglik[winner] <- stage_loglik(stage)
  }
  table$loglik[tied] <- table$loglik[winner]
  others <- vapply(screened$runs[-screened$optima[[winner]][1]], `[[`, 0, "passes")
  stage$run$passes <- stage$run$passes + sum(others) * pass_ratio(rough, stage$problem)
  stage$run$optima <- merge_optima(table)
  stage
}

# The positions of the runs worth finishing: the best proper ones, and any that is higher still,
# since it may only look improper.
pick_finalists <- function(leaders, is_proper, rough, is_exact) {
  behind <- vapply(leaders, loss_of, 0) - loss_of(leaders[[1]])
  rivals <- if (!is_exact) which(is_proper & behind < if (is.null(rough$spec$draws)) 5 else 12)
  union(utils::head(union(1L, rivals), 3), utils::head(which(behind < 0), 2))
}

best_rows <- function(table, problem) {
  within <- (if (is.null(problem$spec$draws)) 0.005 else 0.5) / problem$weight_scale
  best <- order(!table$converged, -table$loglik)[1]
  is_level <- abs(table$loglik - table$loglik[best]) < within
  union(best, which(is_level & table$converged == table$converged[best]))
}

stage_loglik <- function(stage) -loss_of(stage$run) / stage$problem$weight_scale

# A stage that only approaches the integral is not expected to have converged.
is_proper_stage <- function(stage) {
  run <- stage$run
  if (stage$round == 0) {
    return(run$status != "not_finite" && is_proper_optimum(run, stage$problem))
  }
  !is.na(run$criterion) && looks_proper(revise(run, status = "converged"), stage$problem)
}

# One row for each optimum, best first, and one for all the starts that were not finished.
merge_optima <- function(table) {
  table$loglik[!is.finite(table$loglik)] <- NA
  table <- table[order(!table$converged, -table$loglik), ]
  key <- paste(table$loglik, table$converged)
  merged <- table[!duplicated(key), ]
  merged$starts <- c(rowsum(table$starts, key, reorder = FALSE))
  `rownames<-`(merged, NULL)
}

# What the table of optima says against the first of them.
search_cautions <- function(optima) {
  if (!isTRUE(optima$converged[1])) {
    return(list())
  }
  higher <- max(-Inf, optima$loglik[!optima$converged], na.rm = TRUE)
  n <- sum(optima$starts)
  Filter(length, list(
    if (n > 1 && optima$starts[1] == 1) {
      new_finding("optima", NULL,
        "Only one of {n} starts reached the best optimum, so there may be a better one.",
        i = "Try `snm_control(starts = {5 * n})`."
      )
    },
    if (higher > optima$loglik[1] + 0.01) {
      new_finding("optima", NULL,
        "A log-likelihood of {sprintf('%.2f', higher)} was seen on a path that reached no optimum,
        most likely one to infinity.",
        i = "This fit is the best optimum with finite estimates. A simpler model, or bounds, may
        serve better."
      )
    }
  ))
}
