# Estimates the model of bench/rivals.R with apollo, with analytic gradients and without its checks.
# apollo reads its inputs from the workspace, and differentiates the text of these functions.
library(apollo)
model <- lapply(as.list(read.dcf("model.dcf")[1, ]), function(text) strsplit(text, ",")[[1]])
database <- read.csv("rows.csv")
is_mixed <- length(model$random) > 0
labels <- paste0("alt", seq_along(model$utilities))
listed <- function(values) paste0("(", toString(paste(labels, "=", values)), ")")
as_function <- function(...) eval(parse(text = c(...), keep.source = FALSE), globalenv())

apollo_control <- list(
  modelName = "race", indivID = "ID", nCores = if (is_mixed) 2 else 1, noValidation = TRUE,
  noDiagnostics = TRUE
)
apollo_beta <- setNames(as.double(model$start), model$parameters)
apollo_fixed <- character()
if (is_mixed) {
  names(apollo_beta)[match(model$random, model$parameters)] <- paste0("mean_", model$random)
  apollo_draws <- list(
    interDrawsType = "sobol", interNDraws = as.integer(model$n_draws),
    interNormDraws = paste0("z_", model$random)
  )
  apollo_randCoeff <- as_function( # nolint: object_name_linter.
    "function(apollo_beta, apollo_inputs) {", "randcoeff <- list()",
    sprintf("randcoeff[['%1$s']] <- mean_%1$s + sd_%1$s * z_%1$s", model$random),
    "return(randcoeff) }"
  )
}
inside <- labels[as.integer(model$nest)]
family <- if (length(inside)) "nl" else "mnl"
if (length(inside)) names(apollo_beta)[names(apollo_beta) == "mu"] <- "lambda"
apollo_probabilities <- as_function(
  "function(apollo_beta, apollo_inputs, functionality = 'estimate') {",
  "apollo_attach(apollo_beta, apollo_inputs)", "on.exit(apollo_detach(apollo_beta, apollo_inputs))",
  "P <- list()", "V <- list()", sprintf("V[['%s']] <- %s", labels, model$utilities),
  sprintf(
    "settings <- list(alternatives = c%s, avail = list%s, choiceVar = CHOICE, utilities = V",
    listed(seq_along(labels)), listed(paste0("open", seq_along(labels)))
  ),
  if (length(inside)) {
    sprintf(
      ", nlNests = list(root = 1, nest = lambda), nlStructure = list(root = %s, nest = %s)",
      deparse1(c("nest", setdiff(labels, inside))), deparse1(inside)
    )
  }, ")",
  sprintf("P[['model']] <- apollo_%s(settings, functionality)", family),
  "P <- apollo_panelProd(P, apollo_inputs, functionality)",
  if (is_mixed) "P <- apollo_avgInterDraws(P, apollo_inputs, functionality)",
  "P <- apollo_prepareProb(P, apollo_inputs, functionality)", "return(P) }"
)

seconds <- system.time({
  apollo_inputs <- apollo_validateInputs(silent = TRUE)
  fit <- apollo_estimate(
    apollo_beta, apollo_fixed, apollo_probabilities, apollo_inputs,
    list(writeIter = FALSE, silent = TRUE)
  )
})
cat(seconds[["elapsed"]], format(fit$maximum, digits = 12), "\n", file = "result.txt")
