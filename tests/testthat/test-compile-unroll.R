# With more than 96 draws, the core writes out each person's situations as a program of their own.
# These persons have one situation, a few, more than a tile holds, and too many to be written out.
sizes <- c(1, 2, 7, 33, 700, 12)
data <- random_choices(sum(sizes))
data$id <- rep(seq_along(sizes), sizes)
for (name in grep("^z", names(data), value = TRUE)) data[[name]] <- pmax(data[[name]] - 1.5, 0)
n_draws <- 130
normals <- lapply(c(2, 3), function(base) qnorm(halton_uniforms(length(sizes), n_draws, base)))

objective_of_model <- function(model) {
  snm_objective(model, data, panel = ~id, draws = snm_draws(n_draws, "halton"))
}

# Persons by draws. `utility` takes the columns and the two normal draws of each row.
plain_kernel <- function(utility) {
  sapply(seq_len(n_draws), function(r) {
    utilities <- utility(
      matrix_of(data, "x"), matrix_of(data, "z"), normals[[1]][data$id, r], normals[[2]][data$id, r]
    )
    rowsum(plain_logit(utilities, matrix_of(data, "av"))[chosen_cells(data)], data$id)
  })
}

plain_mean <- function(kernel) mean(apply(kernel, 1, log_sum_exp)) - log(n_draws)

test_that("a panel with many draws and columns that are often 0 equals plain R", {
  objective <- objective_of_model(
    model_of(quote(b_x * x + b_z * z + b_xz * x * z), random = c(b_x = "normal", b_z = "lognormal"))
  )
  at <- c(b_x = 0.4, b_z = -0.5, b_xz = 0.2, sd_b_x = 0.9, sd_b_z = 0.3)
  kernel <- plain_kernel(function(x, z, u, v) {
    (0.4 + 0.9 * u) * x + exp(-0.5 + 0.3 * v) * z + 0.2 * x * z
  })
  expect_close(objective$loglik(at), plain_mean(kernel), 1e-11)
  expect_exact_derivatives(objective, at)
})

test_that("so does one whose utilities are not linear in the draws", {
  objective <- objective_of_model(model_of(
    quote(b * plogis((m + s * draw("a")) * x + k * z) + exp(k * z) * draw("b") * x),
    start = c(b = 1.2, m = 0.5, s = 0.7, k = -0.4)
  ))
  kernel <- plain_kernel(function(x, z, u, v) {
    1.2 * plogis((0.5 + 0.7 * u) * x - 0.4 * z) + exp(-0.4 * z) * v * x
  })
  expect_close(objective$loglik(objective$start), plain_mean(kernel), 1e-11)
  expect_exact_derivatives(objective, objective$start)
})

test_that("so does one with classes, whose shares read a person's first situation", {
  data$income <- cos(data$id)
  model <- model_of(quote(b_x * x + b_z * z),
    random = c(b_x = "normal"),
    classes = list(one = snm_class(~ share * income, b_z = ~other), two = snm_class(~0))
  )
  objective <- snm_objective(model, data, panel = ~id, draws = snm_draws(n_draws, "halton"))
  at <- c(b_x = 1, other = -1, b_z = -0.2, share = 0.5, sd_b_x = 0.7)[names(objective$start)]
  of_class <- function(b_z, sign) {
    plain_kernel(function(x, z, u, v) (1 + 0.7 * u) * x + b_z * z) +
      plogis(sign * 0.5 * cos(seq_along(sizes)), log.p = TRUE)
  }
  kernel <- cbind(of_class(-1, 1), of_class(-0.2, -1))
  expect_close(objective$loglik(at), plain_mean(kernel), 1e-11)
  expect_exact_derivatives(objective, at)
})

test_that("so does an ordered probit with a random slope", {
  data$rating <- ordered(data$choice)
  data$x <- matrix_of(data, "z")[, 1]
  model <- snm_model(
    outcomes = list(rating = snm_ordered(~ (b + s * draw("a")) * x, link = "probit"))
  )
  objective <- snm_objective(model, data, panel = ~id, draws = snm_draws(n_draws, "halton"))
  at <- replace(objective$start, c("b", "s"), c(0.3, 0.4))
  cuts <- c(-Inf, at[setdiff(names(at), c("b", "s"))], Inf)
  kernel <- sapply(seq_len(n_draws), function(r) {
    index <- (0.3 + 0.4 * normals[[1]][data$id, r]) * data$x
    level <- as.integer(data$rating)
    rowsum(log(pnorm(cuts[level + 1] - index) - pnorm(cuts[level] - index)), data$id)
  })
  expect_close(objective$loglik(at), plain_mean(kernel), 1e-10)
  expect_exact_derivatives(objective, at)
})

test_that("its results are the same to the bit on any number of threads", {
  model <- model_of(quote(b_x * x + b_z * z), random = c(b_x = "normal"))
  fits <- lapply(1:2, function(threads) {
    suppressWarnings(snm_fit(model, data,
      panel = ~id, draws = snm_draws(n_draws), control = snm_control(threads = threads)
    ))
  })
  expect_identical(coef(fits[[1]]), coef(fits[[2]]))
  expect_identical(vcov(fits[[1]]), vcov(fits[[2]]))
})
