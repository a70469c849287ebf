# The arrow package's tables, and its data sets of files.

is_arrow <- function(data) {
  inherits(data, c("ArrowTabular", "Dataset", "arrow_dplyr_query", "RecordBatchReader"))
}

is_arrow_on_disk <- function(data) inherits(data, "Dataset") && !inherits(data, "InMemoryDataset")

# Arrow's lazy vectors could not be read back from a saved fit without it.
collect_arrow <- function(data) {
  require_package("arrow", "read its tables")
  saved <- options(arrow.use_altrep = FALSE)
  on.exit(options(saved))
  as.data.frame(as.data.frame(arrow::as_arrow_table(data)))
}

open_with_arrow <- function(path, kind, file = path) {
  guarded_read(path, {
    arrow::open_dataset(file, format = kind, partitioning = NULL, hive_style = FALSE)
  })
}

read_with_arrow <- function(path, file, kind, only) {
  require_package("arrow", "read Arrow and Feather files")
  data <- open_with_arrow(path, kind, file)
  read_some_columns(names(data), only, function(columns) {
    guarded_read(path, collect_arrow(arrow::Scanner$create(data, projection = columns)$ToTable()))
  })
}

# The paths of a data set's files, with the values of the columns that they do not store.
dataset_files <- function(dataset) {
  require_package("arrow", "read its data sets")
  refuse <- function(problem) {
    abort("data", "This arrow Dataset cannot be read as shards: {problem}.",
      i = "Save it with `arrow::write_dataset()` and open that, or read it into memory with
      `as.data.frame()`."
    )
  }
  is_local <- inherits(dataset, "FileSystemDataset") &&
    identical(dataset$filesystem$type_name, "local")
  if (!is_local) refuse("it is not one set of local files")
  if (!dataset$format$type %in% c("parquet", "ipc")) refuse("its files are not Parquet or Arrow")
  if (!length(dataset$files)) refuse("it has no files")
  files <- normalizePath(dataset$files, winslash = "/", mustWork = FALSE)
  stored <- open_with_arrow(files[1], dataset$format$type)
  for (name in intersect(names(dataset), names(stored))) {
    if (!stored$schema[[name]]$type$Equals(dataset$schema[[name]]$type)) {
      refuse(paste0("its schema changes the type of `", name, "`"))
    }
  }
  keys <- setdiff(names(dataset), names(stored))
  partitions <- if (length(keys)) dataset_partitions(dataset, keys)
  structure(files, partitions = partitions %||% vector("list", length(files)))
}

# For each file a list of the `keys`' values: those that arrow gives to its first row. The scan
# reads no stored column, and its batches come one at a time in the order of the files.
dataset_partitions <- function(dataset, keys) {
  sizes <- vapply(dataset$files, function(path) {
    as.double(open_with_arrow(path, dataset$format$type)$num_rows)
  }, 0, USE.NAMES = FALSE)
  starts <- cumsum(sizes) - sizes
  batches <- arrow::Scanner$create(dataset, projection = keys)$ToRecordBatchReader()
  partitions <- rep(list(as.list(collect_arrow(batches$schema))), length(sizes))
  n_read <- 0
  while (!is.null(batch <- batches$read_next_batch())) {
    if (batch$num_rows > 0 && n_read %in% starts) {
      partitions[starts == n_read] <- list(as.list(collect_arrow(batch$Slice(0, 1))))
    }
    n_read <- n_read + batch$num_rows
  }
  partitions
}
