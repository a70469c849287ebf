# Races against the packages that take free-form utilities: Biogeme, apollo and mixl. Each gets the
# same text of the utilities, and times its own estimation with standard errors, after its start-up.
# bench/rivals/setup.sh installs them, and one that is absent is skipped.

# Alternatives are numbered. `random` coefficients are normal, by `ID`. A `nest` has the scale `mu`.
rival_case <- function(rows, utilities, random = character(), nest = integer(), n_draws = 200) {
  names <- setdiff(all.vars(parse(text = utilities)), names(rows))
  start <- c(
    stats::setNames(numeric(length(names)), names), if (length(nest)) c(mu = 1),
    stats::setNames(rep(0.5, length(random)), paste0("sd_", random, recycle0 = TRUE))
  )
  rows[setdiff(paste0("open", seq_along(utilities)), names(rows))] <- 1
  list(
    rows = rows, utilities = utilities, start = start, random = random, nest = nest,
    n_draws = n_draws
  )
}

rival_cases <- function() {
  pays <- commuters$GA == 0
  trips <- data.frame(
    ID = match(commuters$ID, unique(commuters$ID)), CHOICE = commuters$CHOICE,
    open3 = commuters$CAR_AV,
    t1 = commuters$TRAIN_TT / 100, t2 = commuters$SM_TT / 100, t3 = commuters$CAR_TT / 100,
    c1 = commuters$TRAIN_CO * pays / 100, c2 = commuters$SM_CO * pays / 100,
    c3 = commuters$CAR_CO / 100
  )
  by_mode <- paste0(c("asc_train + ", "", "asc_car + "), "b_time * t", 1:3, " + b_cost * c", 1:3)
  long <- electricity_long()
  terms <- covariates(long)
  offers <- data.frame(ID = long$id[long$alt == 1], CHOICE = long$alt[long$chosen == 1])
  for (j in 1:4) offers[paste0(terms, j)] <- long[long$alt == j, terms]
  by_offer <- vapply(1:4, function(j) paste0("b_", terms, " * ", terms, j, collapse = " + "), "")
  list(
    "Swissmetro logit" = rival_case(trips, by_mode),
    "Swissmetro nested logit" = rival_case(trips, by_mode, nest = c(1, 3)),
    "Swissmetro panel, a normal coefficient, 200 draws" = rival_case(trips, by_mode, "b_time"),
    "Electricity panel, 6 normal coefficients, 200 draws" = rival_case(
      offers, by_offer, paste0("b_", terms)
    )
  )
}

# Each contestant returns its seconds and its log-likelihood, or NULL if it does not take part.
race_snmchoice <- function(case, limit) {
  labels <- as.character(seq_along(case$utilities))
  formulas <- function(text) lapply(stats::setNames(paste("~", text), labels), stats::as.formula)
  is_mixed <- length(case$random) > 0
  result <- timed(function() {
    model <- snm_model(formulas(case$utilities), ~CHOICE,
      available = formulas(paste0("open", labels)),
      nests = if (length(case$nest)) list(nest = snm_nest(~mu, labels[case$nest])),
      random = if (is_mixed) stats::setNames(rep("normal", length(case$random)), case$random)
    )
    finish(suppressWarnings(snm_fit(model, case$rows,
      panel = if (is_mixed) ~ID, draws = snm_draws(case$n_draws), control = two_threads
    )))
  }, 1)
  c(result$seconds, result$value[["loglik"]])
}

# A script reads `rows.csv` and `model.dcf` in its working folder, and writes `result.txt`.
race_by_script <- function(program, script, case, limit) {
  script <- normalizePath(file.path("bench/rivals", script))
  folder <- withr::local_tempdir()
  utils::write.csv(case$rows, file.path(folder, "rows.csv"), row.names = FALSE)
  fields <- c(case[c("utilities", "start", "random", "nest", "n_draws")], list(
    parameters = names(case$start)
  ))
  write.dcf(lapply(fields, paste, collapse = ","), file.path(folder, "model.dcf"), width = 1e4)
  ran <- processx::run(program, script,
    wd = folder, timeout = limit, error_on_status = FALSE, cleanup_tree = TRUE,
    env = c(HOME = folder, PATH = paste0(dirname(program), ":", Sys.getenv("PATH")))
  )
  if (ran$timeout) {
    return(c(NA, NA))
  }
  if (ran$status != 0) stop(script, " failed:\n", ran$stderr)
  scan(file.path(folder, "result.txt"), quiet = TRUE)
}

in_cache <- function(...) file.path(Sys.getenv("XDG_CACHE_HOME", "~/.cache"), "snmchoice", ...)

race_biogeme <- function(case, limit) {
  python <- path.expand(in_cache("biogeme/bin/python"))
  if (file.exists(python)) race_by_script(python, "with_biogeme.py", case, limit)
}

race_apollo <- function(case, limit) {
  if (dir.exists(in_cache("apollo/lib/R/library/apollo"))) {
    race_by_script(path.expand(in_cache("apollo/bin/Rscript")), "with-apollo.R", case, limit)
  }
}

race_mixl <- function(case, limit) {
  if (nzchar(system.file(package = "mixl")) && !length(case$nest)) {
    race_by_script(file.path(R.home("bin"), "Rscript"), "with-mixl.R", case, limit)
  }
}

rivals <- function(limit = 240) {
  contestants <- list(
    snmchoice = race_snmchoice, Biogeme = race_biogeme, apollo = race_apollo, mixl = race_mixl
  )
  cases <- rival_cases()
  do.call(rbind, unname(Map(function(case, title) {
    results <- do.call(rbind, lapply(contestants, function(race) race(case, limit)))
    data.frame(
      model = title, tool = rownames(results), seconds = signif(results[, 1], 3),
      loglik = round(results[, 2], 2), ratio = signif(results[, 1] / results[1, 1], 2)
    )
  }, cases, names(cases))))
}
