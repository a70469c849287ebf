# How a plan's adaptive draws are shared among the units.

# How many `size`s of draws each cell has, which wants `wanted` of them. A run of Sobol points is
# most even at a power of 2. Units round up or down, to keep the mean.
even_multiples <- function(wanted, core, size) {
  wanted <- pmin(pmax(wanted, 1), max(most_cell_draws(core$draws$plan) / size, 1))
  below <- 2^floor(log2(wanted))
  ranks <- rep(unit_ranks(core), each = length(wanted) / core$data$n_units)
  below * (1 + (wanted / below - 1 > ranks))
}

most_cell_draws <- function(plan) 2^floor(log2(max(min(128 * plan$n, 2^18), min(plan$n, 2^20))))

# For each unit, a number in [0, 1) that follows from its key.
unit_ranks <- function(core) {
  key_ranks(core$draws$keys %||% (core$draws$first_position + seq_len(core$data$n_units)))
}
