# The targets of a calibration.

# A share for each of the `means`' labels; NA where none is to be met.
read_targets <- function(targets, means, fills_rest) {
  labels <- means$labels
  targets <- check_targets(targets, labels)
  shares <- means$values$before[, 1]
  targets <- stats::setNames(as.double(targets[labels]), labels)
  check_targets_possible(targets, shares)
  is_rest <- is.na(targets) & shares > 0
  total <- sum(targets, na.rm = TRUE)
  if (!any(is_rest)) {
    if (all(targets < 1, na.rm = TRUE) && abs(total - 1) > 0.02) {
      warn("targets", "`targets` add up to {signif(total, 3)}, so they are read as totals.")
    }
    targets <- targets / total
  } else if (total >= 1) {
    abort("targets", "`targets` leave nothing for {name_list(labels[is_rest])}.",
      i = "Give totals for all the alternatives, or shares that add up to less than 1."
    )
  } else if (fills_rest) {
    targets[is_rest] <- (1 - total) * proportions(shares[is_rest])
  }
  replace(targets, shares == 0, NA)
}

check_targets <- function(targets, labels) {
  if (is.table(targets) || is.list(targets)) {
    targets <- stats::setNames(c(unlist(targets)), names(targets))
  }
  if (!is.numeric(targets) || !length(targets) || !has_unique_names(targets) ||
    !all(is.finite(targets) & targets >= 0)) {
    abort("targets", "`targets` must be shares or totals, named by alternative.",
      i = "The alternatives are {name_list(labels)}."
    )
  }
  unknown <- setdiff(names(targets), labels)
  if (length(unknown)) {
    abort(c("targets", "name"),
      "`targets` names {name_list(unknown)}, which is not an alternative.",
      i = "{suggest_name(unknown[1], labels)}"
    )
  }
  targets
}

check_targets_possible <- function(targets, shares) {
  is_zero <- targets %in% 0 & shares > 0
  if (any(is_zero)) {
    abort("targets", "No constant gives {name_list(names(targets)[is_zero])} a share of 0.",
      i = "Make it unavailable, or give it a small share."
    )
  }
  is_absent <- which(targets > 0 & shares == 0)
  if (length(is_absent)) {
    abort("targets",
      "The target of {name_list(names(targets)[is_absent])} cannot be met, since no row offers it."
    )
  }
}
