#' @rdname snm_partworths
#' @export
snm_importance <- function(fit, attributes = NULL, by = NULL, level = 0.95, vcov = NULL,
                           newdata = NULL) {
  report_measure(importance_measure, "snm_importance", fit, attributes, by, level, vcov, newdata)
}

# Where no attribute matters at all, as in a class that chooses at random, every importance is NaN.
importance_measure <- function(levels) {
  attributes <- unique(levels$attribute)
  members <- unname(split(seq_len(nrow(levels)), factor(levels$attribute, attributes)))
  new_measure(data.frame(attribute = attributes),
    range = c(0, 1),
    values = function(worths) {
      ranges <- do.call(rbind, lapply(members, function(rows) {
        own <- lapply(rows, function(row) worths[row, ])
        do.call(pmax, own) - do.call(pmin, own)
      }))
      ranges / rep(colSums(ranges), each = nrow(ranges))
    },
    uncertain = function(worths) {
      ends <- function(find) vapply(members, function(rows) rows[find(worths[rows, 1])], 0L)
      ranges <- worths[ends(which.max), , drop = FALSE] - worths[ends(which.min), , drop = FALSE]
      uncertain_ratio(NULL, ranges, t(replicate(nrow(ranges), colSums(ranges))))
    },
    nodes = function(worths, graph) {
      # max(a, b) = (a + b + |a - b|) / 2, and min(a, b) likewise.
      extreme <- function(nodes, sign) {
        Reduce(function(a, b) {
          gap <- function_node(graph, "abs", pair_sums(graph, a, b, -1))
          graph$add("sum", c(a, b, gap), weight = c(1, 1, sign) / 2)
        }, nodes)
      }
      ranges <- vapply(members, function(rows) {
        pair_sums(graph, extreme(worths[rows], 1), extreme(worths[rows], -1), -1)
      }, 0L)
      total <- graph$add("sum", c(ranges, 0L), weight = c(rep(1, length(ranges)), 1e-300))
      scaled_nodes(graph, ranges, reciprocal_node(graph, total))
    }
  )
}
