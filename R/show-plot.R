#' Plot a fit
#'
#' Draws a fit's estimates, its optimizer's path, its calibration or its random coefficients.
#'
#' @param x A fit from [snm_fit()].
#' @param type `"estimates"` with their intervals; the optimizer's `"trace"`; predicted against
#'   observed `"shares"`, within groups of similar probability; or the distributions of the
#'   `"random"` coefficients.
#' @param parm The parameters or random coefficients to show; by default all.
#' @param level The intervals' confidence level.
#' @param ... Not used.
#' @return The data frame behind the plot, invisibly.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' plot(fit)
#' plot(fit, "shares")
#' @export
plot.snm_fit <- function(x, type = "estimates", parm = NULL, level = 0.95, ...) {
  x <- check_fit(x)
  check_option(type, "type", c("estimates", "trace", "shares", "random"))
  saved <- graphics::par(c("mar", "mfrow", "las"))
  on.exit(graphics::par(saved[if (type == "random") TRUE else c("mar", "las")]))
  graphics::par(mar = c(4.5, 5, 1.5, 1), las = 1)
  invisible(switch(type,
    estimates = plot_estimates(x, parm %||% names(x$coefficients), level),
    trace = plot_trace(x),
    shares = plot_shares(x),
    random = plot_random(x, parm %||% names(x$spec$model$random))
  ))
}

# Okabe and Ito's colours, without the yellow that white paper hides.
plot_colours <- function(n) {
  rep_len(unname(grDevices::palette.colors(9))[c(6, 7, 4, 8, 2, 3, 1, 9)], n)
}

# Draws a legend where it covers none of the points `drawn`, in smaller type if that takes it, or
# else where it covers fewest. The `corner` is tried first.
add_legend <- function(drawn, corner, ...) {
  x <- if (graphics::par("xlog")) log10(drawn$x) else drawn$x
  y <- if (graphics::par("ylog")) log10(drawn$y) else drawn$y
  options <- expand.grid(
    place = union(corner, c("bottomright", "topright", "topleft", "bottomleft", "right", "left")),
    size = c(1, 0.85, 0.7), stringsAsFactors = FALSE
  )
  legend_at <- function(i, plot) {
    graphics::legend(options$place[i], ..., cex = options$size[i], bty = "n", plot = plot)$rect
  }
  covered <- vapply(seq_len(nrow(options)), function(i) {
    box <- legend_at(i, FALSE)
    across <- (x - box$left) / box$w
    down <- (box$top - y) / box$h
    sum(across >= 0 & across <= 1 & down >= 0 & down <= 1, na.rm = TRUE)
  }, 0)
  legend_at(which.min(covered), TRUE)
}

# Points all along the lines that join `x` to each column of `y`.
points_along <- function(x, y) {
  fill <- function(values) {
    steps <- diff(values)
    c(values, rep(values[-length(values)], each = 19) + outer(1:19 / 20, steps))
  }
  data.frame(x = fill(x), y = c(apply(as.matrix(y), 2, fill)))
}

# The lines of margin that these labels need, but no more than leaves room for the plot.
label_margin <- function(labels) {
  1.5 + min(max(graphics::strwidth(labels, "inches")) / graphics::par("csi"), 15)
}

plot_estimates <- function(fit, parm, level) {
  intervals <- stats::confint(fit, parm, level)
  shown <- data.frame(
    term = rownames(intervals), estimate = unname(fit$coefficients[parm]), lower = intervals[, 1],
    upper = intervals[, 2], row.names = NULL
  )
  at <- rev(seq_len(nrow(shown)))
  graphics::par(mar = c(4.5, label_margin(shown$term), 1, 1))
  plot(shown$estimate, at,
    xlim = range(0, shown[-1], finite = TRUE), ylim = c(0.5, nrow(shown) + 0.5), yaxt = "n",
    pch = 19, ylab = "",
    xlab = sprintf("Estimate and %g%% interval", 100 * level), col = plot_colours(1),
    panel.first = graphics::abline(v = 0, h = at, col = "grey88")
  )
  graphics::segments(shown$lower, at, shown$upper, at, lwd = 2, col = plot_colours(1))
  graphics::axis(2, at, shown$term, tick = FALSE)
  shown
}

plot_trace <- function(fit) {
  trace <- fit$trace
  is_exact <- isTRUE(fit$control$trace) | (trace$batch_size == fit$totals[["units"]] &
    trace$draws %in% c(NA, fit$draws$n))
  plot(
    trace$passes, trace$loglik,
    type = "l", col = "grey60", xlab = "Passes over the data", ylab = ""
  )
  graphics::title(ylab = "Log-likelihood", line = 4)
  graphics::abline(h = fit$loglik, lty = 3)
  graphics::points(
    trace$passes, trace$loglik,
    pch = ifelse(is_exact, 19, 1), col = plot_colours(1), cex = if (nrow(trace) > 100) 0.4 else 1
  )
  if (!all(is_exact)) {
    add_legend(points_along(trace$passes, trace$loglik), "bottomright",
      legend = c("on all the data", "estimated from a sample"),
      pch = c(19, 1), col = plot_colours(1)
    )
  }
  trace
}

# With constants, a logit matches the overall shares exactly, so those alone would show nothing.
plot_shares <- function(fit) {
  forecast_of(fit$spec$model, "probability")
  shown <- calibration_table(compare_outcome(fit, frame_for(fit))$cells)
  plot_calibration(shown, if (has_probabilities(fit)) "share" else "quantity")
}

plot_calibration <- function(shown, noun) {
  series <- factor(shown$alternative, unique(shown$alternative))
  colours <- plot_colours(nlevels(series))
  limits <- range(if (noun != "mean") 0, shown[-1], finite = TRUE)
  plot(shown$predicted, shown$observed,
    xlim = limits, ylim = limits, col = colours[series], pch = 15 + as.integer(series) %% 4,
    xlab = paste0("Predicted ", noun, ", by decile of the situations"),
    ylab = paste("Observed", noun),
    panel.first = graphics::abline(0, 1, col = "grey70")
  )
  if (nlevels(series) %in% 2:12) {
    add_legend(list(x = shown$predicted, y = shown$observed), "topleft",
      legend = levels(series), col = colours, pch = 15 + seq_along(colours) %% 4
    )
  }
  `rownames<-`(shown, NULL)
}

plot_random <- function(fit, names) {
  if (!length(names)) {
    abort("argument", "The model has no `random` coefficients.",
      i = "Name definitions with draws in `parm`."
    )
  }
  graphics::par(mfrow = grDevices::n2mfrow(length(names), asp = 1.5), mar = c(4.5, 4.5, 1, 1))
  classes <- class_names(fit$spec$model) %||% NA_character_
  do.call(rbind, lapply(names, function(name) {
    values <- lapply(
      classes, function(class) population_function(fit, as.name(name), class)(fit$coefficients)
    )
    ends <- range(vapply(values, function(value) { # without the far end of a long tail
      quantiles <- stats::quantile(value, c(0.0005, 0.9995, 0.05, 0.95))
      reach <- quantiles[3:4] + c(-0.6, 0.6) * diff(quantiles[3:4])
      c(max(quantiles[1], reach[1]), min(quantiles[2], reach[2]))
    }, c(0, 0)))
    breaks <- seq(ends[1] - 1e-9, ends[2] + 1e-9, length.out = 81)
    middles <- breaks[-1] - diff(breaks) / 2
    density <- vapply(
      values,
      function(value) tabulate(findInterval(value, breaks), 80) / length(value) / diff(breaks),
      middles
    )
    graphics::matplot(
      middles, density,
      type = "l", lty = 1, lwd = 2, col = plot_colours(length(classes)), xlab = name,
      ylab = "Density", ylim = c(0, max(density))
    )
    graphics::abline(v = 0, col = "grey70")
    if (length(classes) > 1) {
      add_legend(points_along(middles, density), "topright",
        legend = classes, col = plot_colours(length(classes)), lwd = 2
      )
    }
    data.frame(term = name, class = rep(classes, each = 80), value = middles, density = c(density))
  }))
}

#' @rdname snm_benchmark
#' @order 2
#' @export
plot.snm_benchmark <- function(x, against = "epoch", ...) {
  check_option(against, "against", c("epoch", "seconds"))
  curves <- lapply(benchmark_series(x), function(series) {
    band <- vapply(
      split(series$loglik, series$epoch), stats::quantile, c(0, 0), c(0.025, 0.975),
      na.rm = TRUE
    )
    data.frame(
      x = c(tapply(series[[against]], series$epoch, mean)),
      mean = c(tapply(series$loglik, series$epoch, mean)), lower = band[1, ], upper = band[2, ]
    )
  })
  all <- do.call(rbind, curves)
  do.call(plot, utils::modifyList(list(
    x = range(all$x), y = range(all$mean, all$upper, finite = TRUE), type = "n", las = 1,
    xlab = if (against == "epoch") "Epoch" else "Seconds", ylab = "Mean log-likelihood"
  ), list(...)))
  colours <- plot_colours(length(curves))
  for (i in seq_along(curves)) {
    curve <- curves[[i]]
    graphics::polygon(
      c(curve$x, rev(curve$x)), c(curve$lower, rev(curve$upper)),
      border = NA, col = grDevices::adjustcolor(colours[i], 0.2)
    )
    graphics::lines(curve$x, curve$mean, col = colours[i], lwd = 2)
  }
  drawn <- do.call(rbind, lapply(curves, function(curve) points_along(curve$x, curve[-1])))
  add_legend(drawn, "bottomright",
    legend = names(curves), col = colours, lwd = 2, title = "Method, batch size"
  )
  invisible(curves)
}
