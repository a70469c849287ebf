# The names of numbered classes' parameters. Nothing else reads a class from a name.

class_suffixes <- function(model) {
  if (is.numeric(model$classes)) paste0("_", class_names(model)) else ""
}

# For the names of a model's parameters: each one's numbered `class` or 0, and its `base` name.
class_roles <- function(names, model) {
  names <- as.character(names)
  class <- integer(length(names))
  suffixes <- if (is.numeric(model$classes)) class_suffixes(model)
  for (k in seq_along(suffixes)) class[endsWith(names, suffixes[k])] <- k
  list(class = class, base = substr(names, 1, nchar(names) - c(0, nchar(suffixes))[class + 1]))
}
