#' Plot part-worths or importance
#'
#' Draws the part-worths of each attribute side by side, joined within an attribute and with their
#' intervals, or the attributes' importance. Classes have a colour each. The figures of persons are
#' shown as box plots.
#'
#' @param x A result of [snm_partworths()] or [snm_importance()].
#' @param ... Further arguments of [plot.default()], such as `main` or `xlim`.
#' @return `x`, invisibly.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' plot(snm_partworths(fit, c("brand", "feat")))
#' plot(snm_importance(fit))
#' @export
plot.snm_partworths <- function(x, ...) plot_by_attribute(x, "Part-worth", ...)

#' @rdname plot.snm_partworths
#' @export
plot.snm_importance <- function(x, ...) plot_by_attribute(x, "Importance", ...)

# Levels run down the page, so that long labels stay legible, under a heading for each attribute.
plot_by_attribute <- function(x, noun, ...) {
  if (!any(is.finite(x$estimate))) {
    abort("argument", "There are no figures to plot.")
  }
  has_levels <- !is.null(x[["level"]])
  line <- cells_of(x[intersect(c("attribute", "level"), names(x))])
  heads <- which(!duplicated(line))
  attribute <- cells_of(list(x$attribute[heads]))
  at <- -seq_along(heads) - has_levels * 1.3 * attribute
  labels <- x[[if (has_levels) "level" else "attribute"]][heads]
  is_personal <- !is.null(x[["id"]])
  saved <- graphics::par(mar = c(4.5, label_margin(c(labels, x$attribute[heads])), 2, 1), las = 1)
  on.exit(graphics::par(saved))
  shown <- if (is_personal) x$estimate else unlist(x[c("estimate", "lower", "upper")])
  do.call(plot, utils::modifyList(list(
    x = range(0, shown, finite = TRUE), y = range(at) + c(-0.4, 0.4 + has_levels), type = "n",
    yaxt = "n", ylab = "", xlab = if (is_personal) {
      paste(noun, "of each person")
    } else {
      sprintf("%s and %g%% interval", noun, 100 * attr(x, "level"))
    }
  ), list(...)))
  graphics::abline(v = 0, h = at, col = "grey88")
  graphics::mtext(labels, 2, 0.5, at = at, cex = graphics::par("cex"))
  if (has_levels) {
    firsts <- !duplicated(attribute)
    graphics::mtext(x$attribute[heads][firsts], 2, 0.5,
      at = at[firsts] + 1, font = 2, cex = graphics::par("cex")
    )
  }
  if (is_personal) {
    graphics::boxplot(split(x$estimate, line),
      at = at, horizontal = TRUE, add = TRUE, axes = FALSE, border = plot_colours(1), col = "white",
      boxwex = 0.6, pch = 20, cex = 0.5
    )
  } else {
    draw_intervals(x, at[line], has_levels)
  }
  invisible(x)
}

draw_intervals <- function(x, at, are_joined) {
  class <- cells_of(list(x[["class"]] %||% numeric(nrow(x))))
  colours <- plot_colours(max(class))
  at <- at - 0.6 * (class - (max(class) + 1) / 2) / max(class)
  for (rows in if (are_joined) split(seq_along(at), list(class, x$attribute))) {
    colour <- grDevices::adjustcolor(colours[class[rows[1]]], 0.4)
    graphics::lines(x$estimate[rows], at[rows], col = colour)
  }
  graphics::segments(x$lower, at, x$upper, at, lwd = 2, col = colours[class])
  graphics::points(x$estimate, at, pch = 19, col = colours[class])
  if (max(class) > 1) {
    add_legend(list(x = c(x$lower, x$estimate, x$upper), y = rep(at, 3)), "bottomright",
      legend = unique(x$class), col = colours, pch = 19
    )
  }
}

# Some of the rows, such as one attribute's, can still be plotted and tabulated.
#' @export
`[.snm_partworths` <- function(x, ...) {
  part <- plain_result(x)[...]
  if (is.data.frame(part) && identical(names(part), names(x))) {
    kept <- c("errors", "notes", "level", "class")
    attributes(part)[kept] <- attributes(x)[kept]
  }
  part
}

#' @export
`[.snm_importance` <- `[.snm_partworths`
