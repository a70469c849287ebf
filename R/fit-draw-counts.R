# How many draws a simulation error calls for, in the integrals over persons and within situations.

# The measured noise is uncertain, so these shares of the tolerance are accepted and aimed at.
noise_shares <- c(accepted = 0.85, aimed = 0.7)

# The multiple of the draws that divides the noise by `excess`. It falls about as n^(-2/3).
growth_for <- function(excess) excess^1.5

# What a warning proposes in place of `n` draws: a power of 2 that memory allows.
advised_draws <- function(n, excess) min(2^ceiling(log2(n * growth_for(excess))), 2^20)

# The error allowed in a log-likelihood of one dimension. At the default tolerance it is 0.03, which
# changes no likelihood ratio test. Past 1,000 units it grows as a sum's noise does.
loglik_tolerance <- function(problem, tolerance) {
  0.3 * tolerance * sqrt(max(1, count_units(problem) / 1000)) / problem$weight_scale
}
