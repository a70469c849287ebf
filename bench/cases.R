# The races. Each case is a function of a contestant's name. It prepares the data in that package's
# own layout, and returns the call to time, which ends with standard errors and gives the
# log-likelihood.

finish <- function(fit) {
  errors <- sqrt(diag(stats::vcov(fit)))
  c(
    loglik = as.numeric(stats::logLik(fit)),
    passes = if (inherits(fit, "snm_fit")) fit$passes else NA, errors = length(errors)
  )
}

ours <- function(tool, ...) {
  arguments <- list(
    ...,
    method = if (tool == "newton") "newton" else "adaptive", control = snm_control(threads = 2)
  )
  function() finish(do.call(snm_fit, arguments))
}

is_ours <- function(tool) tool %in% c("snmchoice", "newton")

indexed <- function(long) dfidx::dfidx(long, idx = c("obs", "alt"))

logit_peer <- function(tool, long) {
  names <- covariates(long)
  switch(tool,
    choicer = {
      long <- data.table::as.data.table(long)
      function() finish(choicer::run_mnlogit(long, "obs", "alt", "chosen", names, use_asc = FALSE))
    },
    logitr = function() {
      finish(
        logitr::logitr(long, "chosen", "obs", names, numCores = 1, vcov = TRUE, predict = FALSE)
      )
    },
    mlogit = {
      formula <- long_formula(long)
      long <- indexed(long)
      function() finish(mlogit::mlogit(formula, long))
    },
    # With one choice in a stratum, Breslow's method is exact, and it is the quickest.
    clogit = function() {
      finish(survival::clogit(long_formula(long, "+ strata(obs)"), long, method = "breslow"))
    }
  )
}

paper_case <- function(rows) {
  function(tool) {
    if (is_ours(tool)) ours(tool, paper_model(), rows()) else logit_peer(tool, paper_long(rows()))
  }
}

synthetic_case <- function(...) {
  function(tool) {
    data <- synthetic(...)
    if (is_ours(tool)) ours(tool, data$model, data$wide) else logit_peer(tool, data$long())
  }
}

long_case <- function(make_long) {
  function(tool) {
    long <- make_long()
    if (is_ours(tool)) {
      ours(tool, long_formula(long), long, situation = ~obs, alternative = ~alt)
    } else {
      logit_peer(tool, long)
    }
  }
}

nested_case <- function(rows) {
  function(tool) {
    if (is_ours(tool)) {
      return(ours(tool, commuter_model(nests = existing_nest), rows()))
    }
    long <- commuter_long(rows())
    names <- covariates(long)
    if (tool == "mlogit") {
      formula <- long_formula(long)
      long <- indexed(long)
      nests <- list(existing = c("1", "3"), future = "2")
      return(function() finish(mlogit::mlogit(formula, long, nests = nests, un.nest.el = TRUE)))
    }
    long <- data.table::as.data.table(
      cbind(long, nest = ifelse(long$alt == 2, "future", "existing"))
    )
    function() {
      finish(choicer::run_nestlogit(long, "obs", "alt", "chosen", names, "nest", use_asc = FALSE))
    }
  }
}

mixed_case <- function(make_long, random, panel) {
  function(tool) {
    long <- make_long()
    names <- covariates(long)
    every <- function(value) stats::setNames(rep(value, length(random)), random)
    if (is_ours(tool)) {
      return(ours(tool, long_formula(long), long,
        situation = ~obs, alternative = ~alt, random = every("normal"), panel = if (panel) ~id,
        draws = snm_draws(500)
      ))
    }
    if (tool == "logitr") {
      return(function() {
        finish(logitr::logitr(long, "chosen", "obs", names,
          randPars = every("n"), panelID = if (panel) "id", numDraws = 500, numCores = 1,
          numThreads = 2, vcov = TRUE, predict = FALSE
        ))
      })
    }
    long <- data.table::as.data.table(long)
    fixed <- setdiff(names[!startsWith(names, "asc_")], random) # it adds the constants itself
    function() {
      finish(
        choicer::run_mxlogit(long, "obs", "alt", "chosen", fixed, random, S = 500L, rc_mean = TRUE)
      )
    }
  }
}

# mlogit needs a situation for each stage. Stacking them is not timed.
ranking_case <- function(n) {
  function(tool) {
    long <- ranked_rows(n)
    if (is_ours(tool)) {
      formula <- snm_ranking(rank) ~ x1 + x2 + x3 + x4
      return(ours(tool, formula, long, situation = ~obs, alternative = ~alt))
    }
    stages <- indexed(do.call(rbind, lapply(1:3, function(stage) {
      left <- long[long$rank >= stage, ]
      left$chosen <- left$rank == stage
      left$obs <- 3L * left$obs + stage
      left
    })))
    function() finish(mlogit::mlogit(chosen ~ x1 + x2 + x3 + x4, stages))
  }
}

survey_formula <- function(answer, ...) stats::reformulate(c(paste0("x", 1:6), ...), answer)

ordered_case <- function(n) {
  function(tool) {
    rows <- survey_rows(n)
    switch(tool,
      polr = function() finish(MASS::polr(survey_formula("rating"), rows, Hess = TRUE)),
      clm = function() finish(ordinal::clm(survey_formula("rating"), data = rows)),
      ours(tool, rating_model(), rows)
    )
  }
}

probit_case <- function(n) {
  function(tool) {
    rows <- survey_rows(n)
    if (is_ours(tool)) {
      model <- snm_model(list(yes = survey_index("a"), no = ~0), ~yes, 1:0, errors = "probit")
      return(ours(tool, model, rows))
    }
    function() finish(stats::glm(survey_formula("yes"), stats::binomial("probit"), rows))
  }
}

# Both integrate by quadrature: clmm with 7 adaptive nodes, and we with 32 fixed ones.
random_intercept_case <- function(n) {
  function(tool) {
    rows <- survey_rows(n, spread = 1)
    if (is_ours(tool)) {
      model <- rating_model("s * draw(\"person\")")
      return(ours(tool, model, rows, panel = ~id, draws = snm_draws(32, "quadrature")))
    }
    rows$id <- factor(rows$id)
    function() finish(ordinal::clmm(survey_formula("rating", "(1 | id)"), data = rows, nAGQ = 7))
  }
}

# The packages that only some races need. A race goes on without a peer that is absent.
optional_peers <- c(polr = "MASS", clm = "ordinal", clmm = "ordinal")

is_present <- function(tool) {
  !tool %in% names(optional_peers) || nzchar(system.file(package = optional_peers[[tool]]))
}

paper_shape <- function(n) function() enlarged(paper_rows, paper_model(), n)
logit_peers <- c("choicer", "logitr", "clogit", "mlogit")

# `within` is how far a peer's log-likelihood may be from ours. Each package has its own draws.
race <- function(title, target, goal, peers, prepare, within = 0.01) {
  list(
    title = title, target = target, goal = goal, peers = peers, prepare = prepare, within = within
  )
}

races <- list(
  paper = race(
    "The paper's model, 9,036 rows", 50, 100, logit_peers, paper_case(function() paper_rows)
  ),
  million = race(
    "The same shape, 1 million rows", 500, 1000, logit_peers, paper_case(paper_shape(1e6))
  ),
  parameters = race(
    "60,000 rows, 5 alternatives, 250 parameters", 30, 100, logit_peers,
    synthetic_case(6e4, 5, 48, 10)
  ),
  alternatives = race(
    "20,000 situations, 100 alternatives, 10 parameters", 50, 100, logit_peers,
    synthetic_case(2e4, 100, 0, 10)
  ),
  long = race(
    "Long data, 1 million situations", 50, NA, logit_peers,
    long_case(function() paper_long(paper_shape(1e6)()))
  ),
  nested = race(
    "Nested logit, 6,768 rows", 20, NA, c("choicer", "mlogit"), nested_case(function() commuters)
  ),
  nested_large = race(
    "Nested logit, 200,000 rows", 20, NA, c("choicer", "mlogit"),
    nested_case(function() enlarged(commuters, commuter_model(nests = existing_nest), 2e5))
  ),
  panel = race(
    "Electricity panel, 6 normal coefficients, 500 draws", 40, 100, "logitr",
    mixed_case(electricity_long, names(electricity)[5:10], TRUE),
    within = 30
  ),
  cross_section = race(
    "Electricity cross-section, 3 normal coefficients, 500 draws", 30, 50, c("choicer", "logitr"),
    mixed_case(function() with_constants(electricity_long()), c("pf", "cl", "loc"), FALSE),
    within = 3
  ),
  one_coefficient = race(
    "Swissmetro cross-section, a normal coefficient, 500 draws", 15, NA, c("choicer", "logitr"),
    mixed_case(function() commuter_long(commuters), "time", FALSE),
    within = 3
  ),
  ranking = race("100,000 rankings of 4 alternatives", 50, NA, "mlogit", ranking_case(1e5)),
  ordered = race("Ordered logit, 100,000 rows", 20, NA, c("clm", "polr"), ordered_case(1e5)),
  probit = race("Binary probit, 100,000 rows", 5, NA, "glm", probit_case(1e5)),
  random_intercept = race(
    "Ordered logit with a random intercept, 10,000 rows", NA, NA, "clmm",
    random_intercept_case(1e4),
    within = 0.1
  )
)
