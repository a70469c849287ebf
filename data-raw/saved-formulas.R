# Saves fits of format 1 that need more of a migration than those of saved-fits.R. It takes version
# 0.1.1 of the package.
library(snmchoice)
source("tests/testthat/helper-plain.R")
data <- as_long(random_choices(300, persons = 60))
frozen <- snm_fit(chosen ~ scale(x) | 0, data,
  situation = ~task, alternative = ~alt, panel = ~id,
  indicators = list(income = snm_continuous(~level, sd = ~spread))
)
paths <- file.path(tempdir(), c("0.rds", "1.rds"))
invisible(Map(saveRDS, split(data, data$id %% 2), paths))
sharded <- snm_fit(long_model(random = c(b_x = "normal")), snm_shards(paths),
  subset = region > 0, draws = snm_draws(32)
)
stopifnot(frozen$format == 1)
saveRDS(compress = "xz", file = "tests/testthat/fixtures/format-1-formulas.rds", list(
  data = data, frozen = frozen, probabilities = predict(frozen, data[data$task < 20, ]),
  updated = logLik(update(frozen, . ~ . + z)), sharded = sharded,
  sharded_probabilities = predict(sharded)
))
