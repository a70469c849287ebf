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

# For each file a list of the `keys`' values: those that arrow gives to its first row.
dataset_partitions <- function(dataset, keys) {
  sizes <- vapply(dataset$files, function(path) {
    as.double(open_with_arrow(path, dataset$format$type)$num_rows)
  }, 0, USE.NAMES = FALSE)
  first_rows <- arrow::Array$create((cumsum(sizes) - sizes)[sizes > 0])$cast(arrow::int64())
  values <- collect_arrow(arrow::Scanner$create(dataset, projection = keys)$TakeRows(first_rows))
  lapply(match(seq_along(sizes), which(sizes > 0)), function(row) lapply(values[keys], `[`, row))
}
