# The models in plain R, written from their textbook formulas.

log_sum_exp <- function(x) {
  if (!length(x) || max(x) == -Inf) -Inf else max(x) + log(sum(exp(x - max(x))))
}

# `utilities` and `available` are matrices of situations by alternatives.
plain_logit <- function(utilities, available = TRUE) {
  utilities[!available] <- -Inf
  utilities - apply(utilities, 1, log_sum_exp)
}

# One situation's log probabilities. `nests` has a `scale` and named `shares` for each nest.
plain_nested <- function(utilities, nests) {
  top <- setdiff(
    c(names(utilities), names(nests)), unlist(lapply(nests, function(nest) names(nest$shares)))
  )
  visit <- function(name, nest = nests[[name]]) {
    if (is.null(nest)) {
      return(list(value = utilities[[name]], log_p = log(names(utilities) == name)))
    }
    members <- lapply(names(nest$shares), visit)
    scaled <- nest$scale * (vapply(members, `[[`, 0, "value") + log(nest$shares))
    total <- log_sum_exp(scaled)
    paths <- vapply(members, `[[`, unname(utilities), "log_p") +
      rep(if (total == -Inf) scaled else scaled - total, each = length(utilities))
    list(value = total / nest$scale, log_p = apply(paths, 1, log_sum_exp))
  }
  visit("", list(scale = 1, shares = stats::setNames(rep(1, length(top)), top)))$log_p
}

radical_inverse <- function(index, base) {
  vapply(index, function(i) sum((i %/% base^(0:40)) %% base / base^(1:41)), 0)
}

# Persons by draws.
halton_uniforms <- function(n_persons, n_draws, base) {
  matrix(radical_inverse(99 + seq_len(n_persons * n_draws), base), n_persons, byrow = TRUE)
}

# Wide data with columns x_<alternative>, z_<alternative> (positive) and av_<alternative>.
random_choices <- function(
  n, alternatives = c("a", "b", "c"), persons = n, seed = 1,
  always_available = FALSE
) {
  withr::local_seed(seed)
  block <- function(prefix, values) {
    matrix(
      values, n, length(alternatives),
      dimnames = list(NULL, paste0(prefix, "_", alternatives))
    )
  }
  size <- n * length(alternatives)
  x <- block("x", stats::rnorm(size))
  z <- block("z", stats::runif(size, 0.5, 3))
  available <- block("av", always_available | stats::runif(size) < 0.8)
  available[cbind(seq_len(n), sample(length(alternatives), n, TRUE))] <- TRUE
  id <- sample(rep_len(seq_len(persons), n))
  taste <- stats::rnorm(persons, 1, 0.8)[id]
  best <- max.col(ifelse(available, taste * x - 0.5 * z - log(stats::rexp(size)), -Inf))
  data.frame(
    id = id, income = stats::rnorm(persons)[id], w = stats::runif(persons, 0.5, 2)[id],
    region = id %% 7,
    choice = alternatives[best], x, z, available
  )
}

matrix_of <- function(data, prefix) as.matrix(data[startsWith(names(data), paste0(prefix, "_"))])

chosen_cells <- function(data) {
  cbind(seq_len(nrow(data)), match(paste0("x_", data$choice), colnames(matrix_of(data, "x"))))
}

# `utility` is written in `x`, `z` and `asc`, which the first alternative lacks.
model_of <- function(
  utility = quote(asc + b_x * x + b_z * z), alternatives = c("a", "b", "c"),
  ...
) {
  env <- parent.frame() # for the test's own functions
  formula_for <- function(name, expr) {
    own <- lapply(
      c(x = "x_", z = "z_", av = "av_", asc = "asc_"),
      function(prefix) as.name(paste0(prefix, name))
    )
    own$asc <- if (name == alternatives[1]) 0 else own$asc
    stats::as.formula(call("~", do.call(substitute, list(expr, own))), env)
  }
  named <- stats::setNames(nm = alternatives)
  snm_model(
    lapply(named, formula_for, utility), ~choice,
    available = lapply(named, formula_for, quote(av)), ...
  )
}

plain_utilities <- function(data, x) {
  constants <- c(0, x[startsWith(names(x), "asc_")])
  x[["b_x"]] * matrix_of(data, "x") + x[["b_z"]] * matrix_of(data, "z") +
    rep(constants, each = nrow(data))
}

# The available rows of random_choices(), in long form.
as_long <- function(data) {
  alternatives <- sub("x_", "", colnames(matrix_of(data, "x")))
  long <- do.call(rbind, lapply(alternatives, function(name) {
    own <- stats::setNames(data[paste0(c("x_", "z_", "av_"), name)], c("x", "z", "av"))
    data.frame(
      task = seq_len(nrow(data)), data[c("id", "income", "w", "region")], alt = name,
      chosen = data$choice == name, own
    )
  }))
  long[long$av, ]
}

long_model <- function(utilities = list(
                         a = ~ b_x * x + b_z * z, b = ~ asc_b + b_x * x + b_z * z,
                         c = ~ asc_c + b_x * x + b_z * z
                       ), ...) {
  snm_model(utilities, ~chosen, situation = ~task, alternative = ~alt, ...)
}

# One small model of each family, for random_choices().
family_models <- function() {
  list(
    logit = model_of(),
    nonlinear = model_of(
      quote(asc + b_x * x + b_z * boxcox(z, lambda)),
      start = c(b_z = -0.1, lambda = 1)
    ),
    nested = model_of(nests = list(pair = snm_nest(~mu, c("a", "b"))), lower = c(mu = 0.2)),
    crossed = model_of(nests = list(
      one = snm_nest(1.5, list(a = 1, b = ~alpha)),
      two = snm_nest(1.2, list(c = 1, b = ~ 1 - alpha))
    )),
    mixed = model_of(random = c(b_x = "normal")),
    classes = model_of(
      classes = list(
        blind = snm_class(~ share + share_income * income, b_x = ~0), keen = snm_class(~0)
      )
    ),
    hybrid = model_of(quote(asc + (b_x + b_latent * latent) * x + b_z * z),
      define = list(latent = ~ draw("attitude")), start = c(loading = 0.5),
      indicators = list(income = snm_continuous(~ loading * latent, sd = 0.7))
    )
  )
}
