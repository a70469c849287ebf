# Standard errors of a standard deviation that is estimated at 0, where every unit's score vanishes.
# See "Covariances" in vignette("methods").

# What that needs of an optimum: the estimates, the negative Hessian, which parameters are spreads,
# which have errors, and the mean weight.
new_curvature <- function(x, information, is_spread, is_known, weight = 1) fields()

curvature_of <- function(fit) {
  x <- fit$coefficients
  new_curvature(
    x, -unname(fit$hessian), names(x) %in% unlist(fit$spreads),
    !fit$covariance$pressed & !fit$covariance$unknown,
    fit$totals[["weight"]] / fit$totals[["units"]]
  )
}

usual_ratio <- function(products, curvature, otherwise = curvature$weight) {
  ratios <- diag(products) / diag(curvature$information)
  ratios <- ratios[curvature$is_known & !curvature$is_spread & is.finite(ratios) & ratios > 0]
  if (length(ratios)) stats::median(ratios) else otherwise
}

# The standard deviations within one standard error of 0 whose scores are under half their due size.
zero_spreads <- function(products, curvature) {
  ratio <- usual_ratio(products, curvature)
  own <- diag(curvature$information)
  which(
    curvature$is_spread & curvature$is_known & own > 0 & curvature$x^2 * own < ratio &
      diag(products) < ratio * own / 4
  )
}

filled_products <- function(products, curvature, zero = zero_spreads(products, curvature), ...) {
  if (!length(zero) || is.null(products)) {
    return(products)
  }
  products[zero, zero] <- products[zero, zero] +
    usual_ratio(products, curvature, ...) * curvature$information[zero, zero]
  attr(products, "adjusted") <- filled_products(attr(products, "adjusted"), curvature, zero)
  products
}

# The fit with each type's products filled, and a note for its summary.
with_zero_spreads_filled <- function(fit) {
  parts <- fit$covariance
  curvature <- if (length(fit$spreads)) curvature_of(fit)
  zero <- if (!is.null(curvature)) zero_spreads(parts$robust, curvature)
  if (!length(zero)) {
    return(fit)
  }
  note <- paste0(
    "The estimate of ", name_list(names(zero)), " is about 0, where the scores of a standard ",
    "deviation vanish. Its robust, clustered and BHHH standard errors are therefore the classical ",
    "one, scaled as those of the other parameters are. None gives a valid z test."
  )
  revise(fit, cautions = c(fit$cautions, note), covariance = revise(parts,
    outer = filled_products(parts$outer, curvature, zero, otherwise = 1),
    robust = filled_products(parts$robust, curvature, zero),
    cluster = filled_products(parts$cluster, curvature, zero)
  ))
}
