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

read_with_arrow <- function(path, file, kind, only) {
  require_package("arrow", "read Arrow and Feather files")
  guarded_read(path, {
    data <- arrow::open_dataset(file, format = kind, partitioning = NULL, hive_style = FALSE)
    read_some_columns(names(data), only, function(columns) {
      collect_arrow(arrow::Scanner$create(data, projection = columns)$ToTable())
    })
  })
}

# The paths of a data set's files, marked where its partitions start. A shard is known by its path
# alone, so the data set must be just what its files and their folders say.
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
  key_of <- function(folders) decode_percents(sub("=.*", "", folders))
  root <- shared_folder(files)
  while (is_partition_name(basename(root)) && key_of(basename(root)) %in% names(dataset)) {
    root <- dirname(root)
  }
  stored <- guarded_read(files[1], arrow::open_dataset(
    files[1],
    format = dataset$format$type, partitioning = NULL, hive_style = FALSE
  ))
  keys <- key_of(names(partition_folders(substring(files[1], nchar(root) + 2))))
  for (name in setdiff(names(dataset), keys)) {
    if (!name %in% names(stored)) {
      refuse(paste0("`", name, "` is neither in its first file nor in a folder named `key=value`"))
    }
    if (!stored$schema[[name]]$type$Equals(dataset$schema[[name]]$type)) {
      refuse(paste0("its schema changes the type of `", name, "`"))
    }
  }
  mark_partitions(files, root)
}
