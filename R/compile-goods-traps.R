# The usual ways in which an MDCEV fit goes wrong. R/fit-diagnose-traps.R supplies the `evidence`.

quantities_traps <- function(outcome, evidence) {
  model <- evidence$model
  names <- if (treats_alike(model)) "each good" else names(evidence$codes)
  goods <- good_expressions(outcome, names, model)
  owned <- lapply(goods[c("gamma", "alpha")], lapply, evidence$parameters_in)
  absent <- unconsumed_trap(goods, owned, evidence)
  scale <- scale_trap(outcome, goods, owned, evidence)
  explained <- c(absent$parameters, scale$parameters)
  owned <- lapply(owned, lapply, setdiff, explained)
  pair <- satiation_pair_trap(goods, owned, evidence)
  list(
    absent, scale, pair, alpha_limit_trap(goods, owned, evidence),
    gamma_limit_trap(goods, lapply(owned$gamma, setdiff, pair$parameters), evidence)
  )
}

# The parameters of each good that no other has.
alone_in <- function(parameters) {
  all <- unlist(parameters)
  lapply(parameters, setdiff, all[duplicated(all)])
}

unconsumed_trap <- function(goods, owned, evidence) {
  slots <- which(goods$names %in% evidence$never_chosen())
  if (!length(slots)) {
    return(NULL)
  }
  utilities <- evidence$model$utilities
  in_utility <- if (!is_shared(utilities)) lapply(utilities[goods$names], evidence$parameters_in)
  own <- lapply(list(owned$gamma, owned$alpha, in_utility), function(each) alone_in(each)[slots])
  new_trap(
    "unconsumed", unique(unlist(own)),
    paste0("Nobody consumes ", name_list(goods$names[slots]), "."),
    "The data show neither its utility nor its satiation. Drop that good, or merge it with another."
  )
}

# Multiplying mu by c, and psi and 1 - alpha by 1 / c, changes only the weight of log p.
scale_trap <- function(outcome, goods, owned, evidence) {
  scale <- evidence$parameters_in(outcome$parts$scale)
  alphas <- unique(unlist(owned$alpha))
  has_prices <- !all(vapply(goods$price, is.numeric, NA))
  is_lost <- any(scale %in% evidence$unidentified) ||
    (!has_prices && any(c(scale, alphas) %in% c(evidence$pressed, evidence$unknown)))
  if (length(scale) && all(lengths(owned$alpha) > 0) && is_lost) {
    new_trap(
      "identification", c(scale, alphas),
      paste0("The scale (", name_list(scale), ") is not identified without prices that vary."),
      "The alphas and utilities can undo any change in it. Leave `scale` at 1, or fix an alpha."
    )
  }
}

# Both say how fast a good's marginal utility falls.
satiation_pair_trap <- function(goods, owned, evidence) {
  is_tangled <- unlist(Map(function(gamma, alpha) {
    length(gamma) > 0 && length(alpha) > 0 && (
      any(c(gamma, alpha) %in% c(evidence$pressed, evidence$unknown)) ||
        any(abs(evidence$correlation[gamma, alpha]) > 0.95, na.rm = TRUE))
  }, alone_in(owned$gamma), alone_in(owned$alpha)))
  if (any(is_tangled)) {
    parameters <- unlist(
      lapply(owned, function(each) alone_in(each)[is_tangled]), use.names = FALSE
    )
    new_trap(
      "satiation", parameters,
      paste0(
        "The gamma and the alpha of ", name_list(goods$names[is_tangled]),
        " cannot be told apart: both measure satiation (", name_list(parameters), ")."
      ),
      "Estimate one of the two: leave `alpha` at 0, or set `gamma = 1`. Or let all goods share one
      alpha."
    )
  }
}

alpha_limit_trap <- function(goods, owned, evidence) {
  stuck <- intersect(unlist(owned$alpha), c(evidence$pressed, evidence$runaway))
  if (!length(stuck)) {
    return(NULL)
  }
  alphas <- goods$alpha[vapply(owned$alpha, function(own) any(own %in% stuck), NA)]
  values <- vapply(alphas, constant_value, 0, evidence$values)
  limits <- if (!anyNA(values)) paste0(", ", first_few(unique(round(values, 2))))
  new_trap(
    "satiation", stuck,
    paste0("An alpha runs to its limit", limits, " (", name_list(stuck), ")."),
    c(
      if (!isTRUE(all(values > 0.5))) {
        "At 0 utility is logarithmic: set that alpha to 0. For stronger satiation, write it as a
        bare name with a `lower` bound of `-Inf`."
      },
      if (!isTRUE(all(values < 0.5))) "Near 1 a good has no satiation: fix that alpha below 1."
    )
  )
}

gamma_limit_trap <- function(goods, gammas, evidence) {
  stuck <- intersect(unlist(gammas), evidence$runaway)
  if (length(stuck)) {
    new_trap(
      "satiation", stuck, paste0("A gamma runs to 0 or to infinity (", name_list(stuck), ")."),
      "It runs to 0 if everyone consumes the good: name that good as `outside`. It runs to infinity
      if the good shows no satiation: fix it."
    )
  }
}
