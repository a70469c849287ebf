# Estimates the model of bench/rivals.R with mixl. Compiling its C++ is not timed.
model <- lapply(as.list(read.dcf("model.dcf")[1, ]), function(text) strsplit(text, ",")[[1]])
rows <- read.csv("rows.csv")
marked <- function(text, names, form) {
  gsub(paste0("\\b(", paste(names, collapse = "|"), ")\\b"), form, text)
}
utilities <- marked(model$utilities, names(rows), "$\\1")
utilities <- marked(utilities, setdiff(model$parameters, model$random), "@\\1")
if (length(model$random)) utilities <- marked(utilities, model$random, "\\1_RND")
script <- c(
  sprintf("%1$s_RND = @%1$s + @sd_%1$s * draw_%2$d;", model$random, seq_along(model$random)),
  sprintf("U_%d = %s;", seq_along(utilities), utilities)
)
specified <- mixl::specify_model(paste(script, collapse = "\n"), rows, disable_multicore = FALSE)
available <- as.matrix(rows[paste0("open", seq_along(utilities))])
start <- setNames(as.double(model$start), model$parameters)
seconds <- system.time(fit <- mixl::estimate(
  specified, start, rows, available,
  nDraws = if (length(model$random)) as.integer(model$n_draws) else 1, num_threads = 2
))
cat(seconds[["elapsed"]], format(fit$maximum, digits = 12), "\n", file = "result.txt")
