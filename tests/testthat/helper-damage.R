# The object with one of its parts, at any depth, replaced or altered.
damage <- function(x) {
  if (is.list(x) && length(x) && runif(1) < 0.95) {
    at <- sample(length(x), 1, prob = pmin(1 + list_sizes(x), 12))
    x[at] <- list(damage(x[[at]]))
    return(x)
  }
  if (is.numeric(x) && length(x) && runif(1) < 0.7) {
    values <- if (is.integer(x)) {
      c(-2:25, NA, 1000L, .Machine$integer.max)
    } else {
      c(0, -1, NaN, NA, Inf, 1e300)
    }
    return(replace(x, sample(length(x), 1), sample(values, 1)))
  }
  shorter <- if (is.atomic(x)) x[-1]
  sample(
    list(
      NULL, "text", 1L, -1, NA, list(), list(1), sum, quote(a + b), raw(3), shorter,
      c(shorter, shorter), 1i
    ), 1
  )[[1]]
}

list_sizes <- function(x) vapply(x, function(part) if (is.list(part)) length(part) else 0, 0)

fails <- function(expr) inherits(try(suppressWarnings(expr), silent = TRUE), "try-error")
