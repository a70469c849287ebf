# A search among 432 specifications of Swissmetro, against a plain loop of snm_fit().

swissmetro_search <- function() {
  modes <- c(train = "TRAIN", sm = "SM", car = "CAR")
  by_mode <- function(name, template, own = modes) {
    formulas <- Map(function(mode, prefix) {
      stats::as.formula(paste("~", gsub("@", mode, gsub("#", prefix, template))))
    }, names(own), own)
    list(define = stats::setNames(formulas, paste0(name, "_", names(own))))
  }
  rail <- modes[1:2]
  term <- function(...) list(define = list(...))
  vary <- list(
    time = list(
      linear = by_mode("time", "#_TT / 100"), log = by_mode("time", "log(#_TT / 100)"),
      box_cox = c(by_mode("time", "boxcox(#_TT / 100, l_time)"), list(start = c(l_time = 1)))
    ),
    cost = list(
      linear = by_mode("cost", "fare_@"), root = by_mode("cost", "sqrt(fare_@)"),
      box_cox = c(by_mode("cost", "boxcox(1 + fare_@, l_cost)"), list(start = c(l_cost = 1)))
    ),
    nests = list(
      none = NULL, existing = list(nests = list(existing = snm_nest(~mu, c("train", "car")))),
      rail = list(nests = list(rail = snm_nest(~mu, c("train", "sm"))))
    ),
    headway = list(no = NULL, yes = by_mode("wait", "b_headway * #_HE / 100", rail)),
    ticket = list(no = NULL, yes = term(ticket = ~ b_ticket * GA)),
    age = list(no = NULL, yes = term(age = ~ b_senior * (AGE == 5))),
    sex = list(no = NULL, yes = term(sex = ~ b_male * MALE))
  )
  arguments <- list(
    utilities = list(
      train = ~ asc_train + b_time * time_train + b_cost * cost_train + wait_train + ticket + age,
      sm = ~ b_time * time_sm + b_cost * cost_sm + wait_sm,
      car = ~ asc_car + b_time * time_car + b_cost * cost_car + sex
    ),
    choice = ~CHOICE, codes = c(train = 1, sm = 2, car = 3), available = list(car = ~CAR_AV),
    start = c(b_time = 0, b_cost = 0),
    define = c(
      by_mode("fare", "#_CO * (GA == 0) / 100", rail)$define, fare_car = ~ CAR_CO / 100,
      vary$time$linear$define, vary$cost$linear$define,
      wait_train = ~0, wait_sm = ~0, ticket = ~0, age = ~0, sex = ~0
    )
  )
  list(arguments = arguments, vary = vary)
}

specification_search <- function() {
  case <- swissmetro_search()
  grid <- expand.grid(lapply(case$vary, names), stringsAsFactors = FALSE)
  loop <- function() {
    vapply(seq_len(nrow(grid)), function(i) {
      arguments <- case$arguments
      for (option in Filter(length, Map(`[[`, case$vary, grid[i, ]))) {
        arguments$define[names(option$define)] <- option$define
        arguments$start <- c(arguments$start, option$start)
        arguments$nests <- c(arguments$nests, option$nests)
      }
      snm_fit(do.call(snm_model, arguments), commuters, control = two_threads)$loglik
    }, 0)
  }
  model <- do.call(snm_model, case$arguments)
  search <- function(...) snm_search(model, commuters, control = two_threads, vary = case$vary, ...)
  looped <- timed(loop, 1)
  searched <- timed(search, 1)
  alone <- timed(function() search(workers = 1), 1)
  keys <- function(table) do.call(paste, table[names(grid)])
  gaps <- searched$value$loglik - looped$value[match(keys(searched$value), keys(grid))]
  walked <- search(budget = 60)$BIC[1]
  # The most that R holds at once, with garbage collected after each fit.
  held <- function(budget) {
    seen <- list2env(list(most = 0))
    search(budget = budget, workers = 1, rule = function(fit) {
      assign("most", max(seen$most, sum(gc()[, 1] * c(56, 8)) / 1e6), seen)
      TRUE
    })
    seen$most
  }
  few <- held(10)
  rbind(
    measure("A search of 432 specifications: seconds", searched$seconds),
    measure("The search: time over a plain loop's", searched$seconds / looped$seconds, 0.6),
    measure("The search without workers: time over the loop's", alone$seconds / looped$seconds),
    measure("The search: largest gap to the loop's log-likelihoods", max(abs(gaps)), 1e-4),
    measure("The search within 60 fits: BIC above the best", walked - searched$value$BIC[1]),
    measure("The search: MB held after 100 fits, above that after 10", held(100) - few, 1)
  )
}
