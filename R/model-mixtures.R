#' A latent class
#'
#' A latent class is a group of persons with its own tastes. Each person's class is not observed,
#' and in a `panel` it is the same for all their choices. [snm_conditionals()] gives its
#' probabilities.
#'
#' @param membership The class's utility in a logit over the classes, as a one-sided formula. Its
#'   columns must not vary within a person. One class usually has `~ 0`.
#' @param ... Formulas that replace names in this class's utilities, nests and indicators.
#'   Parameters that no class replaces are shared.
#' @return A list for the `classes` of [snm_model()].
#' @examples
#' model <- snm_model(~ b_price * price + b_feat * feat + b * brand, ~choice,
#'   situation = ~obsID, alternative = ~brand,
#'   classes = list(thrifty = snm_class(~w), carefree = snm_class(~0, b_price = ~0))
#' )
#' snm_fit(model, yogurt, panel = ~id)
#' @export
snm_class <- function(membership, ...) {
  # Partial matching would take a replacement of `m` or `member` for the membership.
  given <- lapply(as.list(match.call(function(...) NULL))[-1], eval, parent.frame())
  position <- match(c("membership", ""), names(given) %||% "", nomatch = 0)
  position <- position[position > 0][1]
  if (!length(given) || is.na(position)) {
    abort("model", "A class needs its `membership` utility, such as `~ 0`.")
  }
  structure(list(membership = given[[position]], replace = given[-position]), class = "snm_class")
}

read_classes <- function(classes, captures) {
  if (is.numeric(classes)) {
    check_limit(check_count(classes, "classes"), "classes", "classes")
    return(if (classes > 1) as.integer(classes))
  }
  if (!length(classes)) {
    return(NULL)
  }
  check_parts(
    classes, "classes", "snm_class", "`snm_class()`, or a number",
    "a = snm_class(~ w, b_time = ~ 0), b = snm_class(~ 0)"
  )
  check_limit(length(classes), "classes", "classes")
  if (length(classes) == 1) {
    abort("model", "`classes` must list at least two classes.")
  }
  Map(function(class, name) {
    list(
      membership = read_formula(
        class$membership, paste0("The membership of `", name, "`"), captures
      ),
      replace = read_formulas(class$replace, name, captures)
    )
  }, classes, names(classes))
}

class_names <- function(model) {
  if (is.numeric(model$classes)) paste0("class", seq_len(model$classes)) else names(model$classes)
}

# Generated names are syntactic, but for those of `all` that would then be the same, as for the
# levels -10% and +10%. They keep their spelling.
generated_names <- function(names, all = names) {
  syntactic <- make.names(names)
  if (identical(syntactic, names)) {
    return(names)
  }
  others <- make.names(unique(all))
  ifelse(syntactic %in% others[duplicated(others)], names, syntactic)
}

# The names that parameters have in a numbered class, among those of a fit.
class_parameter <- function(names, suffix, fitted) {
  spelt <- paste0(names, suffix)
  ifelse(spelt %in% fitted, spelt, make.names(spelt))
}

# The distribution of the draw behind each kind of random coefficient.
random_draws <- c(
  normal = "normal", lognormal = "normal", negative_lognormal = "normal",
  censored_normal = "normal", uniform = "uniform", triangular = "triangular"
)

# The name under which `random` holds a distribution that was given without one.
every_coefficient <- ".default"

check_random <- function(random) {
  random <- unlist(random)
  if (length(random)) {
    labels <- names(random) %||% character(length(random))
    names(random) <- replace(labels, labels %in% "", every_coefficient)
  }
  if (length(random) && (!is.character(random) || !has_unique_names(random))) {
    abort("model", "`random` must be a named character vector, such as `c(b_time = \"normal\")`.",
      i = "One distribution may have no name, and then applies to all other coefficients."
    )
  }
  check_limit(length(random), "dimensions", "random coefficients")
  for (name in names(random)) {
    label <- if (name == every_coefficient) "random" else paste0("random[\"", name, "\"]")
    check_option(random[[name]], label, names(random_draws))
  }
  random %||% character()
}

on_normal_draws <- function(random) names(random)[random_draws[random] == "normal"]

# A name may yet stand for the levels of a factor, or be one of them. So check_correlated() has the
# last word, once the data are known.
read_correlated <- function(correlated, random) {
  normal <- on_normal_draws(random)
  if (isFALSE(correlated) || is.null(correlated)) {
    return(character())
  }
  if (isTRUE(correlated)) {
    correlated <- normal
  }
  may_be_normal <- function(name) every_coefficient %in% normal || any(startsWith(name, normal))
  if (!is.character(correlated) || !length(correlated) || anyNA(correlated) ||
    !all(vapply(correlated, may_be_normal, NA))) {
    abort_uncorrelated(normal)
  }
  check_limit(choose(length(unique(correlated)), 2), "parameters", "correlations")
  union(intersect(normal, correlated), correlated)
}

check_correlated <- function(model) {
  normal <- on_normal_draws(model$random)
  if (length(model$correlated) == 1 || !all(model$correlated %in% normal)) {
    abort_uncorrelated(normal)
  }
}

abort_uncorrelated <- function(normal) {
  abort("model", "`correlated` needs two or more `random` coefficients with normal draws.",
    i = "Those are {if (length(normal)) name_list(normal) else 'none'}."
  )
}

lognormal_names <- function(model) names(model$random)[grepl("lognormal", model$random)]

spread_name <- function(name, among = name) {
  generated_names(paste0("sd_", name), paste0("sd_", among))
}

cholesky_name <- function(earlier, later, among) {
  names <- paste0("chol_", earlier, "_", later)
  syntactic <- make.names(paste0("_", among))
  alike <- among[syntactic %in% syntactic[duplicated(syntactic)]]
  ifelse(earlier %in% alike | later %in% alike, names, make.names(names))
}

random_draw_key <- function(name) paste0(".draw$random ", name, recycle0 = TRUE)

# The spreads in one random coefficient, named by the coefficient whose draw each multiplies.
random_spreads <- function(model, name) {
  earlier <- model$correlated[seq_len(match(name, model$correlated, 1L) - 1L)]
  c(
    if (length(earlier)) stats::setNames(cholesky_name(earlier, name, model$correlated), earlier),
    stats::setNames(spread_name(name, names(model$random)), name)
  )
}

term_coefficients <- function(base, terms) {
  generated_names(paste0(base, "_", names(terms), recycle0 = TRUE))
}

# base_age * age + base_sex * sex, in which a factor has a parameter for each level but the first.
linear_predictor <- function(base, terms) {
  join_sum(unname(Map(function(name, term) {
    join_product(c(as.name(name), factors_of(term)))
  }, term_coefficients(base, terms), terms)))
}

random_definition <- function(model, name) {
  spreads <- random_spreads(model, name)
  terms <- Map(function(spread, source) {
    call("*", as.name(spread), as.name(random_draw_key(source)))
  }, spreads, names(spreads))
  shift <- if (length(model$covariates)) split_sum(linear_predictor(name, model$covariates))$terms
  index <- join_sum(c(list(prefixed(".parameter$", name)), shift, unname(terms)))
  switch(model$random[[name]],
    lognormal = call("exp", index),
    negative_lognormal = call("-", call("exp", index)),
    censored_normal = call("pmax", index, 0),
    index
  )
}

# Each dimension's distribution, named by its symbol, for the draws of a person or of a situation.
draw_dimensions <- function(model, level = "person") {
  own <- stats::setNames(unname(random_draws[model$random]), random_draw_key(names(model$random)))
  if (length(model$draws)) {
    seen <- names_reached(parameter_expressions(model), model$define)
    own <- c(own, model$draws[intersect(seen, names(model$draws))])
  }
  own[is_situation_draw(as.character(names(own))) == (level == "situation")]
}
