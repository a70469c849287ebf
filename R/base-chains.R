# How well chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

# A matrix with a row for each parameter of an array of iterations by chains by parameters.
mixing_table <- function(draws) {
  n <- dim(draws)[1]
  halves <- c(seq_len(n %/% 2), n - n %/% 2 + seq_len(n %/% 2))
  size <- length(halves) * dim(draws)[2]
  # The normal score of each rank, and of each that a tie puts halfway between two.
  scores <- stats::qnorm((seq(1, by = 0.5, length.out = 2 * size) - 3 / 8) / (size + 1 / 4))
  split <- function(x) matrix(x[halves, ], n %/% 2)
  normalise <- function(x) array(scores[2 * mid_ranks(x) - 1], dim(x))
  table <- vapply(seq_len(dim(draws)[3]), function(k) {
    x <- matrix(draws[, , k], n)
    if (n < 8 || !all(is.finite(x)) || all(x == x[1])) {
      return(rep(NA_real_, 3))
    }
    limits <- stats::quantile(x, c(0.05, 0.5, 0.95), names = FALSE)
    x <- split(x)
    bulk <- normalise(x)
    c(
      max(scale_reduction(bulk), scale_reduction(normalise(abs(x - limits[2])))),
      effective_size(bulk), min(effective_size(x <= limits[1]), effective_size(x <= limits[3]))
    )
  }, c(rhat = 0, ess_bulk = 0, ess_tail = 0))
  `dimnames<-`(t(table), list(dimnames(draws)[[3]], c("rhat", "ess_bulk", "ess_tail")))
}

# As rank(), which sorts several times more slowly.
mid_ranks <- function(x) {
  ranking <- order(x, method = "radix")
  sorted <- x[ranking]
  ends <- which(c(sorted[-1] != sorted[-length(x)], TRUE))
  sizes <- diff(c(0L, ends))
  replace(numeric(length(x)), ranking, rep.int(ends - (sizes - 1) / 2, sizes))
}

# These two take a column for each chain, and there are at least two.
scale_reduction <- function(x) {
  n <- nrow(x)
  means <- colMeans(x)
  within <- sum((x - rep(means, each = n))^2) / (ncol(x) * (n - 1))
  sqrt((n - 1) / n + stats::var(means) / within)
}

# By Geyer's initial monotone sequence of sums of two autocorrelations.
effective_size <- function(x) {
  n <- nrow(x)
  means <- colMeans(x)
  padded <- matrix(0, stats::nextn(2 * n), ncol(x))
  padded[seq_len(n), ] <- x - rep(means, each = n)
  spectra <- stats::mvfft(padded)
  power <- rowMeans(Re(spectra)^2 + Im(spectra)^2)
  covariances <- Re(stats::fft(power, inverse = TRUE))[seq_len(n)] / (as.double(n) * nrow(padded))
  total <- covariances[1] + stats::var(means)
  if (total == 0) {
    return(NA_real_)
  }
  correlations <- c(1, 1 - (covariances[1] * n / (n - 1) - covariances[-1]) / total)
  even <- seq(1, max(n - 3, 1), by = 2)
  pairs <- correlations[even] + correlations[even + 1]
  last <- min(which(pairs <= 0), length(pairs))
  time <- 2 * sum(cummin(pairs[seq_len(last - 1)])) - 1 + max(correlations[even[last]], 0)
  length(x) / max(time, 1 / log10(length(x)))
}

# The chains of such an array, one below another.
stack_chains <- function(draws) {
  matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, dimnames(draws)[[3]]))
}

# At most `most` of the numbers to `n`, evenly spread.
evenly_spread <- function(n, most) {
  if (n <= most) seq_len(n) else as.integer(ceiling(seq_len(most) * (n / most) - 1e-9))
}
