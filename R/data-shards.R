#' Data in several files
#'
#' Lets [snm_fit()] estimate from data that do not fit in memory, or that are spread over machines.
#' The result is that of the same rows in one data frame.
#'
#' Each file is a *shard*. Without `workers`, one shard is in memory at a time. A first pass checks
#' the files and keeps a sample. The sample's optimum is so close to the final one that about three
#' more passes finish the fit. A model with many terms, such as those of a large factor, keeps up to
#' 1 GB of compiled shards in `tempdir()` until the fit ends. With `workers`, each worker reads its
#' shards once and keeps them, and only parameters and sums are exchanged. If a worker dies, its
#' shards move to the others. If none is left, the error's `start` field holds the last estimates.
#'
#' All files must have the same columns. A person or a situation must lie within one file, though a
#' cluster may span several. Transformations that depend on other rows, such as `scale()` or
#' `mean()`, are refused.
#'
#' From Parquet and Arrow files, only the columns that are used are read.
#'
#' @section Arrow:
#' An arrow Dataset can be given as `files`, or passed directly to [snm_fit()] and
#' [predict.snm_fit()]. It must be of local Parquet or Arrow files. Its partitions have the values
#' and types that arrow gives them. Partition it so that each person's rows are in one file. A
#' Table, or a dplyr query, is read into memory instead; to stream some rows of a Dataset, use
#' `subset`.
#'
#' @section Folders:
#' A folder's subfolders are read too. One named `key=value`, as Hive, Spark, Arrow and DuckDB write
#' partitions, gives its files the column `key`, unless they have it. That holds below the folder
#' that you name, or below the last one that the listed files share; `/./` marks the place in their
#' paths.
#'
#' Files and folders whose names start with `_` or `.`, such as Spark's `_temporary`, are skipped,
#' with a message if they look like data. Any other file that is not named like data is an error. So
#' is a Delta Lake or Hudi table, whose folder also holds rows that were deleted.
#'
#' @param files Paths of files that [snm_read()] reads, or one folder, whose files are taken in
#'   order of name, or an arrow Dataset.
#' @param workers A cluster from [parallel::makeCluster()] or snow's `makeMPIcluster()`, or a number
#'   of local workers to start and stop. Each needs this version of the package, and the files
#'   under the same paths. Each uses one thread unless [snm_control()] gives `threads`. The clusters
#'   of mirai and future are refused, since they do not keep a task on one worker.
#' @param timeout Seconds to wait for a socket worker's answer before it counts as dead.
#' @return A list for the `data` of [snm_fit()], or the `newdata` of [predict.snm_fit()] and
#'   [snm_shares()].
#' @seealso `vignette("large-data")`
#' @examples
#' folder <- tempfile()
#' dir.create(folder)
#' for (part in 0:2) {
#'   saveRDS(yogurt[yogurt$id %% 3 == part, ], file.path(folder, paste0(part, ".rds")))
#' }
#' shards <- snm_shards(folder)
#' snm_fit(choice ~ price + feat, shards, situation = ~obsID, alternative = ~brand)
#' @export
snm_shards <- function(files, workers = NULL, timeout = 3600) {
  if (is_arrow_on_disk(files)) {
    files <- dataset_files(files)
  }
  if (!is.character(files) || !length(files) || anyNA(files)) {
    abort("argument", "`files` must be paths of files, or of one folder.")
  }
  root <- if (length(files) == 1 && dir.exists(files)) path.expand(files)
  if (!is.null(root)) {
    files <- folder_files(root)
  }
  if (!inherits(workers, "cluster")) {
    workers <- if (!is.null(workers)) check_count(workers, "workers", most = 120)
    # A remote worker may see files that this machine does not.
    for (path in files[!file.exists(files)]) {
      abort_file(path, "does not exist.", i = "Check the path.")
    }
  } else {
    check_cluster(workers)
  }
  files <- mark_partitions(files, root)
  for (path in files[duplicated(normalizePath(files, mustWork = FALSE))]) {
    abort_file(path, "is listed twice.")
  }
  structure(
    list(files = files, workers = workers, timeout = check_between(timeout, "timeout")),
    class = "snm_shards"
  )
}

# An arrow Dataset stands for the shards that are its files.
as_source <- function(data) if (is_arrow_on_disk(data)) snm_shards(data) else data

# Names that start with "_" or "." are other tools' markers and unfinished work, and "~$" is Excel's
# lock. Any other stray file is an error, since it may be data.
folder_files <- function(folder) {
  files <- list.files(folder, recursive = TRUE, all.files = TRUE)
  files <- files[order(enc2utf8(files), method = "radix")]
  if (any(grepl("(^|/)(_delta_log|\\.hoodie)/", files))) {
    abort("file", "The folder '{folder}' holds a Delta Lake or Hudi table, with its old versions.",
      i = "Export the table to plain Parquet files, or list the current ones."
    )
  }
  is_hidden <- grepl("(^|/)(\\.|~\\$|_[^/=]*(/|$)|_[^/]*$)", files)
  is_data <- grepl(
    paste0(
      "\\.(parquet|pq|arrow|feather|ipc|rds|rda|rdata|xls[xm]?|dta|z?sav|por|sas7bdat|xpt|",
      "csv|tsv|dat|txt)$"
    ),
    sub("\\.(gz|bz2|xz|zst)$", "", tolower(files))
  )
  for (path in file.path(folder, files[!is_data & !is_hidden])) {
    abort_file(path, "is in the folder, but its name is not that of a data file.",
      i = "Move it, or list the files."
    )
  }
  skipped <- files[is_hidden & is_data & !grepl("(^|/)(\\._|~\\$)", files)]
  if (length(skipped)) {
    inform_file(folder, "has hidden or unfinished files. Skipped {first_few(skipped, 3)}.",
      noun = "folder"
    )
  }
  if (all(is_hidden)) {
    abort("file", "The folder '{folder}' holds no files.")
  }
  file.path(folder, files[!is_hidden])
}

#' @export
print.snm_shards <- function(x, ...) {
  n_workers <- if (is.numeric(x$workers)) x$workers else length(x$workers)
  cat(
    length(x$files), " shards", if (n_workers) paste(" on", n_workers, "workers"), ": ",
    first_few(sub("^.*/\\./|^.*[/\\\\]", "", x$files, perl = TRUE)), "\n",
    if (!is.null(x$tables)) {
      c("Joined to ", with_commas(length(unique(x$tables$ids))), " alternatives\n")
    },
    sep = ""
  )
  invisible(x)
}
