# The README's picture, from the benchmark's table.
races <- utils::read.csv("vignettes/figures/races.csv")
titles <- rev(unique(races$title))
seconds_of <- function(rows) races$seconds[rows][match(titles, races$title[rows])]
seconds <- cbind(seconds_of(races$tool == "snmchoice"), seconds_of(races$fastest_peer))
at <- seq_along(titles)
colours <- c("#0072B2", "#D55E00")

grDevices::png("man/figures/speed.png", 900, 400, res = 96)
par(mar = c(4, 23, 2, 1), las = 1)
matplot(seconds, at, log = "x", type = "n", axes = FALSE, xlab = "Seconds", ylab = "")
segments(seconds[, 1], at, seconds[, 2], col = "grey75")
matpoints(seconds, at, pch = 19, col = colours)
axis(1, 10^(-2:2), as.character(10^(-2:2)))
axis(2, at, titles, tick = FALSE, cex.axis = 0.85)
legend("top", c("snmchoice", "fastest peer"),
  col = colours, pch = 19, horiz = TRUE, bty = "n", inset = -0.12, xpd = TRUE
)
invisible(grDevices::dev.off())
