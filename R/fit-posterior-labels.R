# Numbered classes can swap their labels and leave the posterior as it is. Each draw's classes are
# matched to typical ones, and those are put in order of size. Sorting each draw by its own shares
# would mix up classes of about the same size.

# `labels` comes from exchangeable_classes().
with_labels_in_order <- function(sample, labels) {
  if (is.null(labels)) {
    return(sample)
  }
  x <- stack_chains(sample$draws)
  n_classes <- ncol(labels$own)
  utilities <- cbind(0, x[, labels$shares, drop = FALSE])
  shares <- proportions(exp(utilities - apply(utilities, 1, max)), 1)
  # Draws by classes by what is known of a class.
  features <- array(c(shares, x[, t(labels$own)]), c(nrow(x), n_classes, 1 + nrow(labels$own)))
  # The class of each draw that gets each label.
  source <- matrix(seq_len(n_classes), nrow(x), n_classes, byrow = TRUE)
  relabel <- function(values) matrix(values[c(row(source) + nrow(x) * (source - 1))], nrow(x))
  typical <- seq_len(dim(sample$draws)[1])
  for (pass in 1:3) {
    labelled <- array(apply(features, 3, relabel), dim(features))[typical, , , drop = FALSE]
    source <- match_classes(features, labelled)
    typical <- seq_len(nrow(x))
  }
  source <- source[, order(-colMeans(relabel(shares))), drop = FALSE]
  for (k in seq_len(nrow(labels$own))) x[, labels$own[k, ]] <- relabel(x[, labels$own[k, ]])
  utilities <- relabel(utilities)
  x[, labels$shares] <- utilities[, -1] - utilities[, 1]
  sample$draws[] <- x
  sample$has_switched <- nrow(unique(source)) > 1
  relabel_persons(sample, source)
}

# For each draw, the class that is nearest to each of the `labelled` ones; the nearest pair first.
match_classes <- function(features, labelled) {
  n <- dim(features)[1]
  n_classes <- dim(features)[2]
  centre <- apply(labelled, 2:3, stats::median)
  size <- apply(labelled, 2:3, stats::mad)
  size <- pmax(size, 1e-3 * rep(apply(size, 2, max), each = n_classes), 1e-300)
  cost <- array(0, c(n, n_classes, n_classes))
  for (label in seq_len(n_classes)) {
    for (k in seq_len(dim(features)[3])) {
      distance <- (features[, , k] - centre[label, k]) / size[label, k]
      # Minus the log density of a t with 4 degrees of freedom.
      cost[, , label] <- cost[, , label] + 2.5 * log1p(pmin(distance^2, 1e300) / 4) +
        log(size[label, k])
    }
  }
  source <- matrix(0L, n, n_classes)
  for (step in seq_len(n_classes)) {
    pair <- max.col(-matrix(cost, n), "first") - 1L
    class <- pair %% n_classes + 1L
    label <- pair %/% n_classes + 1L
    source[cbind(seq_len(n), label)] <- class
    for (other in seq_len(n_classes)) {
      cost[rbind(cbind(seq_len(n), class, other), cbind(seq_len(n), other, label))] <- Inf
    }
  }
  source
}

relabel_persons <- function(sample, source) {
  if (is.null(sample$kept)) {
    return(sample)
  }
  last <- dim(sample$kept)[2]
  rows <- sample$kept_at[, 1] + (sample$kept_at[, 2] - 1) * dim(sample$draws)[1]
  for (k in seq_along(rows)) {
    sample$kept[, last, k] <- match(sample$kept[, last, k], source[rows[k], ])
  }
  before <- ncol(sample$sums) - ncol(source)
  sample$sums[, before + seq_len(ncol(source))] <- sample$sums[, before + source[1, ]]
  sample
}
