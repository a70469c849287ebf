# The results of snm_validate() and snm_search().

#' @export
summary.snm_validation <- function(object, ...) {
  attr(object, "pooled")
}

# The figures for all folds are not those of some rows.
#' @export
`[.snm_validation` <- function(x, ...) {
  x <- structure(x, pooled = NULL, class = "data.frame")
  x[...]
}

#' @export
print.snm_validation <- function(x, digits = 4, ...) {
  pooled <- attr(x, "pooled")
  table <- x[]
  if (nrow(table) > 1 && all(names(pooled$total) %in% names(table))) {
    table$fold <- as.character(table$fold)
    table[nrow(x) + 1, c("fold", names(pooled$total), "converged")] <- c(
      "All", pooled$total, all(x$converged)
    )
  }
  table[grep("loglik$", names(table))] <- lapply(
    table[grep("loglik$", names(table))], sprintf, fmt = "%.2f"
  )
  print(table, digits = digits, row.names = FALSE, ...)
  if (!is.null(pooled$shares)) {
    cat("\nHeld-out shares and means:\n")
    print(utils::head(pooled$shares, 30), digits = digits, row.names = FALSE, ...)
    if (nrow(pooled$shares) > 30) cat("summary() gives all", nrow(pooled$shares), "rows.\n")
  }
  invisible(x)
}

#' @rdname snm_validate
#' @order 2
#' @param x The result of `snm_validate()`.
#' @param outcome The name of the outcome or indicator to plot; by default the first.
#' @param ... Not used.
#' @export
plot.snm_validation <- function(x, outcome = NULL, ...) {
  table <- attr(x, "pooled")$calibration
  if (is.null(table)) {
    abort("unsupported", "A likelihood that you wrote has no answers to compare with.")
  }
  outcome <- check_option(outcome %||% table$outcome[1], "outcome", unique(table$outcome))
  is_share <- if (outcome == table$outcome[1]) "hit_rate" %in% names(x) else FALSE
  is_share <- is_share || paste0("hit_rate_", outcome) %in% names(x)
  saved <- graphics::par(mar = c(4.5, 5, 1.5, 1), las = 1)
  on.exit(graphics::par(saved))
  shown <- table[table$outcome == outcome, -1]
  invisible(plot_calibration(shown, if (is_share) "share" else "mean"))
}

# Rows keep what snm_refit() needs.
#' @export
`[.snm_search` <- function(x, ...) {
  kept <- attributes(x)[c("space", "criterion", "warm", "class")]
  attributes(x)[names(kept)] <- list(NULL, NULL, NULL, "data.frame")
  x <- x[...]
  if (is.data.frame(x) && all(c(names(kept$space$vary), search_columns[1:6]) %in% names(x))) {
    attributes(x)[names(kept)] <- kept
  }
  x
}

#' @rdname snm_search
#' @order 2
#' @param x The result of `snm_search()`.
#' @param n The number of rows to print.
#' @export
print.snm_search <- function(x, n = 10, ...) {
  total <- with_commas(prod(lengths(attr(x, "space")$vary)))
  cat(with_commas(nrow(x)), "of", total, "combinations, ranked by", attr(x, "criterion"), "\n\n")
  table <- utils::head(`class<-`(x, "data.frame"), check_at_least(0)(n, "n"))
  figures <- c("loglik", "AIC", "BIC", "validation", "BIC_persons", "CAIC_persons")
  figures <- intersect(figures, names(table))
  table[figures] <- lapply(table[figures], sprintf, fmt = "%.2f")
  print(table[!names(table) %in% c("reason", "warning")], ...)
  if (nrow(x) > nrow(table)) {
    cat("... and", with_commas(nrow(x) - nrow(table)), "more rows\n")
  }
  for (column in c("reason", "warning")) {
    rows <- which(!is.na(x[[column]]))
    if (length(rows)) {
      cat(sprintf(
        "\nRows with a `%s`: %s. In row %d:\n%s\n", column, with_commas(length(rows)), rows[1],
        x[[column]][rows[1]]
      ))
    }
  }
  invisible(x)
}

#' @rdname snm_search
#' @order 2
#' @export
plot.snm_search <- function(x, ...) {
  is_shown <- x$converged & is.finite(x$loglik)
  if (!any(is_shown)) {
    abort("argument", "No combination has converged, so there is nothing to plot.")
  }
  saved <- graphics::par(mar = c(4.5, 6, 1.5, 1), las = 1)
  on.exit(graphics::par(saved))
  breaks_rule <- (x[["meets_rule"]] %||% logical(nrow(x))[NA]) %in% FALSE
  heights <- range(x$loglik[is_shown])
  do.call(plot, utils::modifyList(list(
    ylim = heights + c(0, 0.08 * diff(heights)), # room for the top label
    x = x$parameters[is_shown], y = x$loglik[is_shown], pch = ifelse(breaks_rule[is_shown], 4, 1),
    col = "grey60", xlab = "Parameters", ylab = "", xaxt = "n"
  ), list(...)))
  ticks <- pretty(x$parameters[is_shown])
  graphics::axis(1, ticks[ticks == round(ticks)])
  graphics::title(ylab = "Log-likelihood", line = 4.5)
  rows <- which(x$pareto)[order(x$parameters[x$pareto])]
  graphics::lines(x$parameters[rows], x$loglik[rows], type = "s", col = plot_colours(1))
  graphics::points(x$parameters[rows], x$loglik[rows], pch = 19, col = plot_colours(1))
  labelled <- rows[!duplicated(x$parameters[rows])]
  if (length(labelled)) {
    graphics::text(
      x$parameters[labelled], x$loglik[labelled], labelled, pos = 3, cex = 0.8, xpd = NA
    )
  }
  kinds <- c(TRUE, TRUE, any(breaks_rule[is_shown]))
  labels <- c("Pareto front, with its rows", "Others", "Breaks the rule")
  drawn <- data.frame(
    x = c(x$parameters[is_shown], x$parameters[labelled]),
    y = c(x$loglik[is_shown], x$loglik[labelled] + 1.5 * graphics::strheight("1"))
  )
  if (length(rows) > 1) {
    corners <- rep(rows, each = 2)
    steps <- points_along(x$parameters[corners[-1]], x$loglik[corners[-length(corners)]])
    drawn <- rbind(drawn, steps)
  }
  add_legend(drawn, "bottomright",
    legend = labels[kinds], pch = c(19, 1, 4)[kinds],
    col = c(plot_colours(1), "grey60", "grey60")[kinds]
  )
  invisible(x[rows, ])
}
