# Hive partitions: a folder named `key=value` gives a column to the files within it.
#
# A shard travels to its worker as a path alone. So "/./" in the path marks where the data set
# starts, and a folder above it, such as a simulation's `beta=0.5`, gives no column. An arrow
# Dataset knows its partitions' values and types, and its paths bring them as an attribute.

shard_path <- function(files, i) structure(files[i], partitions = attr(files, "partitions")[i])

root_mark <- "/./"

is_partition_name <- function(folder) grepl("^[^=]+=", folder)

# Full paths, marked where they have partitions below the `root`. Files that were listed one by one
# have theirs below the last folder that they share, or below a mark that they bring.
mark_partitions <- function(files, root = NULL) {
  if (!is.null(attr(files, "partitions"))) {
    return(files)
  }
  full <- function(path) normalizePath(path, winslash = "/", mustWork = FALSE)
  if (!is.null(root)) {
    below <- substring(files, nchar(root) + 2)
    roots <- full(root)
  } else if (all(grepl("/\\./[^=]*=.*/", files))) {
    below <- sub("^.*/\\./", "", files)
    roots <- full(substr(files, 1, nchar(files) - nchar(below)))
  } else {
    files <- full(files)
    roots <- shared_folder(files)
    below <- substring(files, nchar(roots) + 2)
  }
  is_partitioned <- lengths(lapply(below, partition_folders)) > 0
  ifelse(is_partitioned, paste0(roots, root_mark, below), normalizePath(files, mustWork = FALSE))
}

shared_folder <- function(files) {
  shared <- Reduce(function(a, b) {
    both <- seq_len(min(length(a), length(b)))
    a[both][cumsum(a[both] != b[both]) == 0]
  }, strsplit(unique(dirname(files)), "/", fixed = TRUE))
  paste(shared, collapse = "/")
}

partition_folders <- function(below) {
  folders <- strsplit(dirname(below), "/", fixed = TRUE)[[1]]
  stats::setNames(seq_along(folders), folders)[is_partition_name(folders)]
}

# Where the file has the column too, it stays as it is.
with_partition_columns <- function(table, path) {
  given <- attr(path, "partitions")[[1]]
  for (name in setdiff(names(given), c(names(table), attr(table, "unread")))) {
    table[[name]] <- rep(given[[name]], nrow(table))
  }
  if (!grepl(root_mark, path, fixed = TRUE)) {
    return(table)
  }
  below <- sub("^.*/\\./", "", path)
  root <- substr(path, 1, nchar(path) - nchar(below) - nchar(root_mark))
  depths <- partition_folders(below)
  for (folder in names(depths)) {
    key <- sub("=.*", "", folder)
    name <- decode_percents(key)
    if (!name %in% names(table)) {
      # All the key's values decide its type, so that every shard has the same.
      folders <- folders_at_depth(root, depths[[folder]])
      folders <- union(folder, folders[startsWith(folders, paste0(key, "="))])
      table[[name]] <- rep(partition_values(folders)[1], nrow(table))
    }
  }
  table
}

folders_at_depth <- function(root, depth) {
  for (level in seq_len(depth - 1)) root <- list.files(root, "^[^_.]|=", full.names = TRUE)
  unique(list.files(root, "="))
}

partition_values <- function(folders) {
  text <- decode_percents(sub("^[^=]*=", "", folders))
  text[text %in% c("", "NULL", "__HIVE_DEFAULT_PARTITION__")] <- NA
  known <- setdiff(text, c(NA, "NA")) # among labels, NA is North America or Namibia
  if (length(known) && all(toupper(known) %in% c("TRUE", "FALSE"))) {
    return(as.logical(toupper(text)))
  }
  is_number <- length(known) && all(is_number_text(known) & !grepl(",", known, fixed = TRUE)) &&
    !are_ids(known) && !anyDuplicated(as.double(known))
  if (is_number) utils::type.convert(text, as.is = TRUE) else text
}

decode_percents <- function(text) {
  coded <- grepl("%", text, fixed = TRUE) & !grepl("%(?![[:xdigit:]]{2})", text, perl = TRUE)
  text[coded] <- vapply(text[coded], utils::URLdecode, "")
  marked_utf8(text)
}
