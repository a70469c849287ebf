# One fit on two MPI workers, which must equal the fit in memory.
library(snmchoice)
if (Rmpi::mpi.comm.rank(0) > 0) {
  snow::workLoop(snow::makeMPImaster())
  Rmpi::mpi.quit()
}
files <- file.path(tempdir(), c("even.rds", "odd.rds"))
invisible(Map(saveRDS, split(yogurt, yogurt$id %% 2), files))
fit_to <- function(data) {
  snm_fit(
    choice ~ price + feat, data,
    situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal"),
    draws = snm_draws(2048, "adaptive")
  )
}
cluster <- snow::makeMPIcluster()
on_workers <- fit_to(snm_shards(files, cluster))
snow::stopCluster(cluster)
in_memory <- fit_to(yogurt)
stopifnot(length(cluster) == 2)
stopifnot(on_workers$converged, all.equal(vcov(on_workers), vcov(in_memory), tolerance = 1e-7))
cat("The fit on MPI equals the fit in memory.\n")
Rmpi::mpi.quit()
