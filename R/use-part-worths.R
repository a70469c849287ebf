#' Part-worths and the importance of attributes
#'
#' `snm_partworths()` gives the utility of every level of each attribute, the omitted one included,
#' centred so that an attribute's levels sum to 0. `snm_importance()` gives the range of each
#' attribute's part-worths, as a share of the sum of all those ranges. Neither depends on how the
#' levels were coded, or on the reference level.
#'
#' @section Attributes and levels:
#' An attribute is a column of the utility that differs between the concepts of a task. A numeric
#' one has the levels that occur in the data, whatever function of it the utility has; if there are
#' more than 50, its deciles are used, with its least and greatest value. So importance depends on
#' the range that the design has covered. The `opt_out` and unavailable alternatives are left out.
#' So is a concept that every task repeats, except for the levels of factors that only it has.
#'
#' In long data, labelled alternatives with constants of their own are an attribute too, unless
#' their labels are mere positions such as 1, 2 and 3. In wide data, columns of different utilities
#' that have the same coefficients, such as `price_1` and `price_2`, are one attribute.
#'
#' Where attributes interact, a level's part-worth is the mean utility of the concepts in the data
#' when they are all given that level.
#'
#' @section Whose part-worths they are:
#' With random coefficients, classes or interactions with a person's columns, the part-worths are by
#' default the means over the population, weighted as the fit was. For a lognormal coefficient that
#' is its mean, and not its location or median. The importance is that of these means. Where persons
#' disagree about the best level, it is below the mean of their own importance.
#'
#' `by = "class"` gives the means of each class's members. `by = "person"` gives each person's mean,
#' conditional on their answers, and the importance of those means. From a posterior, a person's
#' intervals are quantiles of their draws. From a fit they are normal approximations, whose variance
#' is the conditional one plus the sampling variance of the figure in the person's class.
#'
#' @param fit A fit from [snm_fit()], a posterior from [snm_posterior()], or given estimates.
#' @param attributes The names of the columns to report, and over which importance sums to 1; by
#'   default all attributes. In a list, an element may name several columns that code one attribute,
#'   as in `list(size = c("medium", "large"), "price")` for dummies that you made yourself.
#' @param by `"person"` or `"class"` for each one's own; by default those of the population.
#' @param level The level of the intervals.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
#' @param newdata Another design, or other persons. By default, the rows of the fit. It needs the
#'   answers only for `by = "person"`.
#' @return A data frame with `attribute`, `level` (for part-worths), `estimate`, `std_error`,
#'   `lower` and `upper`, after `id` or `class` if it is by those. It prints whose figures it holds.
#'   [plot()][plot.snm_partworths] draws it, and [snm_table()] typesets it.
#' @seealso [snm_classes()], [snm_wtp()], and `vignette("stated-choice")`.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_partworths(fit, c("brand", "feat"))
#' snm_importance(fit)
#' @export
snm_partworths <- function(fit, attributes = NULL, by = NULL, level = 0.95, vcov = NULL,
                           newdata = NULL) {
  measure_of <- function(levels) new_measure(levels)
  report_measure(measure_of, "snm_partworths", fit, attributes, by, level, vcov, newdata)
}

report_measure <- function(measure_of, class, fit, attributes, by, level, vcov, newdata) {
  by <- if (is.null(by)) "population" else check_option(by, "by", c("person", "class"))
  check_between(level, "level", 0, 1)
  has_own <- by == "person" && is.null(newdata) && inherits(fit, "snm_posterior") &&
    length(fit$persons$rows) > 0
  # Each draw of a posterior that has kept no persons costs an integral for each of them.
  estimates <- as_estimates(fit, vcov, has_own, most = if (by == "person") 100 else 1000)
  estimates <- settled_on(estimates, newdata)
  model <- estimates$spec$model
  if (by == "class") check_has_classes(model)
  design <- read_design(
    estimates, attributes, newdata, by == "person" && has_persons_that_differ(model)
  )
  measure <- measure_of(design$levels)
  own <- if (by == "person") {
    person_measures(design, measure, level)
  } else {
    worths <- population_worths(design)
    worths <- if (by == "class") worths$by_class else list(worths$all)
    table <- measure_table(measure, do.call(rbind, worths), estimates, level, length(worths))
    list(ids = names(worths), table = table)
  }
  table <- c(lapply(measure$labels, rep_len, nrow(own$table)), own$table)
  if (by != "population") {
    ids <- list(rep(own$ids, each = nrow(measure$labels)))
    table <- c(stats::setNames(ids, if (by == "class") "class" else "id"), table)
  }
  estimates$notes <- c(whose_note(class, by, model), design$notes, estimates$notes)
  result <- as_result(list2DF(table), estimates)
  structure(result, level = level, class = c(class, class(result)))
}

whose_note <- function(class, by, model) {
  if (by == "population" && !is_mixture(model)) {
    return(NULL)
  }
  whose <- switch(by,
    person = "each person's mean part-worths, given their answers",
    class = "the mean part-worths of each class's members",
    population = "the population's mean part-worths"
  )
  paste0(if (class == "snm_importance") "Importance is that of " else "These are ", whose, ".")
}
