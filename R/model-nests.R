#' A nest of alternatives
#'
#' Scales follow Biogeme: the top level has scale 1, and a nest is consistent with utility
#' maximisation if its scale is at least its parent's. Scales are absolute, at every level.
#'
#' A scale that is a bare name starts at its parent's value, with a lower bound of 1 unless `lower`
#' gives another. `~ 1 / lambda` gives the convention of apollo and mlogit, with no bound. A share
#' that is `~ alpha` or `~ 1 - alpha` starts at 0.5 and is held in \[0, 1\]. An alternative that is
#' in no nest is at the top level. There may be up to 100 levels of nests.
#'
#' @param scale A one-sided formula, or a number.
#' @param members The names of alternatives or of other nests. For a cross-nested logit, a named
#'   list of each member's allocation share, as numbers or formulas.
#' @param by In place of `members`, a one-sided formula for a column that describes the
#'   alternatives, in long data or in [snm_tables()]. Each of its values is then one nest, and they
#'   share the `scale`, which may read columns that are constant within a nest. It must be the
#'   model's only `snm_nest()`.
#' @return A list for the `nests` of [snm_model()].
#' @examples
#' model <- snm_model(
#'   list(
#'     train = ~ asc_train + b_time * TRAIN_TT + b_cost * TRAIN_CO * (GA == 0),
#'     sm = ~ b_time * SM_TT + b_cost * SM_CO * (GA == 0),
#'     car = ~ asc_car + b_time * CAR_TT + b_cost * CAR_CO
#'   ),
#'   choice = ~CHOICE, codes = c(train = 1, sm = 2, car = 3), available = list(car = ~CAR_AV),
#'   nests = list(existing = snm_nest(~mu, c("train", "car")))
#' )
#' nested <- snm_fit(model, swissmetro, subset = CHOICE != 0 & PURPOSE %in% c(1, 3))
#' nested
#'
#' # A cross-nested logit, with the train in two nests
#' update(nested, nests = list(
#'   existing = snm_nest(~mu_existing, list(car = 1, train = ~alpha)),
#'   public = snm_nest(~mu_public, list(sm = 1, train = ~ 1 - alpha))
#' ))
#' @export
snm_nest <- function(scale, members, by = NULL) {
  has_members <- !missing(members) && length(members) > 0
  if (missing(scale) || has_members == !is.null(by)) {
    abort("nest", "A nest needs a `scale`, and either at least one member or `by`.")
  }
  if (!has_members) {
    return(structure(list(scale = scale, members = character(), by = by), class = "snm_nest"))
  }
  if (!is.character(members) && !has_unique_names(members)) {
    abort("nest", "`members` must be names, or a list of shares with distinct names.")
  }
  structure(list(scale = scale, members = members), class = "snm_nest")
}

read_nests <- function(nests, captures) {
  check_parts(nests, "nests", "snm_nest", "`snm_nest()`", 'rail = snm_nest(~ mu, c("a", "b"))')
  check_limit(length(nests), "alternatives", "nests")
  if (length(nests) > limits$depth) {
    nesting_depths(lapply(nests, nest_members), "nests")
  }
  Map(function(nest, name) {
    has_shares <- !is.character(nest$members)
    read <- list(
      scale = read_formula(nest$scale, paste0("The scale of nest `", name, "`"), captures),
      members = nest_members(nest),
      shares = read_formulas(if (has_shares) as.list(nest$members), name, captures)
    )
    read$by <- if (!is.null(nest$by)) read_formula(nest$by, "A nest's `by`", captures)
    read
  }, nests, names(nests))
}

nest_members <- function(nest) {
  if (is.character(nest$members)) unname(nest$members) else names(nest$members)
}

nest_parents <- function(nests, member) {
  names(nests)[vapply(nests, function(nest) member %in% nest$members, NA)]
}

check_nesting <- function(nests, alternatives) {
  if (!length(nests)) {
    return()
  }
  if (length(nests) > 1 && !is.null(nest_by(list(nests = nests)))) {
    abort("nest", "A nest with `by` holds every alternative, so it must be the only one.",
      i = "For several levels or for cross-nests, list each nest's `members`."
    )
  }
  for (name in names(nests)) {
    check_nest(nests[[name]], name, c(alternatives, names(nests)), name %in% alternatives)
  }
  members <- unlist(lapply(nests, `[[`, "members"), use.names = FALSE)
  shared <- unlist(lapply(nests, function(nest) names(nest$shares)), use.names = FALSE)
  for (member in intersect(members, c(members[duplicated(members)], shared))) {
    parents <- nests[nest_parents(nests, member)]
    shares <- lapply(parents, function(nest) nest$shares[[member]])
    if (length(parents) > 1 && any(vapply(shares, is.null, NA))) {
      abort("nest", "`{member}` is in the nests {name_list(names(parents))} without shares.",
        i = "Give its share in each, as in `snm_nest(~ mu, list({member} = ~ alpha, ...))`."
      )
    }
    if (all(vapply(shares, identical, NA, 0))) {
      abort("nest", "`{member}` has a share of 0 in every nest, so it could never be chosen.")
    }
  }
  nest_order(nests)
}

check_nest <- function(nest, name, known, is_alternative) {
  unknown <- setdiff(nest$members, known)
  if (is_alternative) {
    abort("nest", "`{name}` names both a nest and an alternative.", i = "Rename the nest.")
  }
  if (length(unknown)) {
    abort("nest",
      "The nest `{name}` lists {name_list(unknown)}, which is not an alternative or a nest.",
      i = "{suggest_name(unknown[1], known)}"
    )
  }
  if (anyDuplicated(nest$members)) {
    abort("nest", "The nest `{name}` lists `{nest$members[anyDuplicated(nest$members)]}` twice.")
  }
  numbers <- unlist(Filter(is.numeric, nest$shares))
  if (any(numbers < 0 | numbers > 1) || (is.numeric(nest$scale) && nest$scale <= 0)) {
    abort("nest", "The nest `{name}` needs a positive scale, and shares from 0 to 1.")
  }
}

# The nests' names, each after those inside it.
nest_order <- function(nests) {
  if (length(nests) == 0) {
    return(character())
  }
  depths <- nesting_depths(lapply(nests, `[[`, "members"), "nests")
  if (anyNA(depths)) {
    abort("nest", "The nests {name_list(names(nests)[is.na(depths)])} form a cycle.",
      i = "A nest cannot hold itself, directly or through another."
    )
  }
  names(nests)[order(depths)]
}
