# A model in words.

model_family <- function(model) {
  crossed <- any(lengths(lapply(model$nests, `[[`, "shares")) > 0)
  outcomes <- model_outcomes(model)
  levels <- outcome_levels(model)
  nouns <- vapply(outcomes[levels == levels[1]], function(item) kind_of(item)$noun(item), "")
  name <- paste(c(
    if (length(model$classes)) "latent class",
    if (length(unique(levels)) > 1) "hybrid" else if (has_draws(model)) "mixed",
    if (crossed) "cross-nested" else if (length(model$nests)) "nested",
    paste(unique(nouns), collapse = " and ")
  ), collapse = " ")
  paste0(toupper(substr(name, 1, 1)), substring(name, 2))
}

#' @export
print.snm_model <- function(x, ...) {
  given <- x
  x <- check_model(x)
  section <- function(title, lines) {
    if (length(lines)) {
      cat(title, ":\n", paste0("  ", format(names(lines) %||% "all"), "  ", lines, "\n"), sep = "")
    }
  }
  shown <- function(expressions, width = 400) vapply(expressions, show_expression, "", width)
  cat(
    model_family(x), " on ",
    if (is.null(x$situation) && is_shared(x$utilities)) {
      "tables"
    } else {
      c(if (is.null(x$situation)) "wide" else "long", " data")
    },
    if (!is.null(x$choice)) ", with the choice in ",
    toString(shown(x$choice$answers, 70)), "\n",
    sep = ""
  )
  section("Utilities", shown(x$utilities))
  section("Parts of the choice", shown(unlist(x$choice$parts)))
  section("Codes", if (!identical(unname(x$codes), names(x$codes))) x$codes)
  section("Available", shown(x$available))
  if (!is.null(x$opt_out)) cat("Opt-out: ", x$opt_out, "\n", sep = "")
  if (!is.null(x$absorb)) cat("Absorbed constants: ", show_data(x$absorb), "\n", sep = "")
  section("Definitions", shown(x$define))
  section("Nests", vapply(x$nests, describe_nest, ""))
  section("Random", stats::setNames(x$random, sub("^\\.default$", "all", names(x$random))))
  if (length(x$covariates)) cat("Covariates: ", toString(names(x$covariates)), "\n", sep = "")
  if (length(x$membership)) cat("Membership: ", toString(names(x$membership)), "\n", sep = "")
  section("Classes", if (is.list(x$classes)) shown(lapply(x$classes, `[[`, "membership")))
  first_parts <- function(items) shown(lapply(items, function(item) part_expressions(item)[[1]]))
  section("Outcomes", first_parts(x$outcomes))
  section("Indicators", first_parts(x$indicators))
  section("Start", x$start[x$start != 0])
  section("Fixed", x$fixed)
  section("Lower bounds", x$lower)
  section("Upper bounds", x$upper)
  invisible(given)
}

describe_nest <- function(nest) {
  shares <- if (length(nest$shares)) paste0(" (", vapply(nest$shares, show_expression, ""), ")")
  members <- if (is.null(nest$by)) nest$members else paste("each", show_expression(nest$by))
  paste0("scale ", show_expression(nest$scale), ": ", paste0(members, shares, collapse = ", "))
}
