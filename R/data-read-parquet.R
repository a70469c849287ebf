# Parquet. nanoparquet reads every integer as signed, and those of 64 bits as doubles.

read_parquet_file <- function(path, file, strict, only = NULL) {
  has <- function(package) requireNamespace(package, quietly = TRUE)
  if (!has("nanoparquet") && has("arrow")) {
    return(read_with_arrow(path, file, "parquet", only))
  }
  require_package("nanoparquet", "read Parquet files")
  # In a Windows code page other than UTF-8, nanoparquet cannot open a path with accents.
  is_legacy <- .Platform$OS.type == "windows" && !l10n_info()[["UTF-8"]]
  if (is_legacy && is.na(iconv(file, to = "ASCII", from = "UTF-8"))) {
    copy <- tempfile(fileext = ".parquet")
    on.exit(unlink(copy))
    file.copy(file, copy, copy.mode = FALSE)
    file <- copy
  }
  declared <- declared_columns(path, file)
  for (codec in setdiff(declared$codecs, c("UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD"))) {
    require_package("arrow", paste0("read '", path, "', whose columns are compressed with ", codec))
    return(read_with_arrow(path, file, "parquet", only))
  }
  table <- read_some_columns(declared$names, only, function(columns) {
    read_parquet_columns(path, file, "double", columns)
  })
  with_exact_integers(table, declared$types, path, file, strict)
}

with_exact_integers <- function(table, types, path, file, strict) {
  for (j in which(vapply(table, function(column) is.numeric(column) && !is.object(column), NA))) {
    name <- names(table)[j]
    type <- types[match(name, names(types))]
    if (type %in% c("INT32", "UINT32")) {
      table[[j]] <- exact_int32(table[[j]], type == "UINT32", name, path, file)
    } else if (type %in% c("INT64", "UINT64") && is_inexact(table[[j]], type)) {
      table[[j]] <- exact_int64(read_int64(name, path, file), table[[j]], type == "UINT64")
    } else if (type %in% "whole decimal" && is_inexact(table[[j]], type)) {
      table[[j]] <- refuse_long_decimals(table[[j]], name, path, strict)
    }
  }
  table
}

known_schemas <- new.env(parent = emptyenv())

# Every call to nanoparquet collects R's garbage, which can take as long as the read. A shard is
# read several times, so its `names`, `types` and `codecs` are remembered by a hash of its metadata.
declared_columns <- function(path, file) {
  read <- function() {
    metadata <- guarded_read(path, nanoparquet::read_parquet_metadata(file))
    schema <- metadata$schema
    is_column <- !is.na(schema$r_col) & !duplicated(schema$r_col)
    list(
      names = schema$name[is_column], types = column_types(schema),
      codecs = unique(metadata$column_chunks$codec)
    )
  }
  metadata <- parquet_metadata(file, most = 2^20)
  if (!length(metadata)) {
    return(read())
  }
  key <- sprintf("%.0f", .Call(C_hash_strings, paste(metadata, collapse = "")))
  remember(known_schemas, key, read())
}

# A file ends with its metadata, their length in four bytes, and "PAR1". NULL if they do not fit.
parquet_metadata <- function(file, most = Inf) {
  end <- file.size(file) - 8
  size <- if (end > 0) sum(as.integer(stored_bytes(file, 4, end)) * 256^(0:3))
  if (isTRUE(size <= min(end, most))) stored_bytes(file, size, end - size)
}

read_parquet_columns <- function(path, file, int64_type, columns = NULL) {
  guarded_read(path, as.data.frame(nanoparquet::read_parquet(
    file, columns, nanoparquet::parquet_options(read_int64_type = int64_type)
  )))
}

# nanoparquet gives all 64 bits only where the schema calls them an integer, which Arrow and Spark
# leave unsaid. A temporary copy says it.
read_int64 <- function(name, path, file) {
  require_package("bit64", "read 64-bit integers")
  copy <- tempfile(fileext = ".parquet")
  on.exit(unlink(copy))
  source <- guarded_read(path, with_int64_declared(name, file, copy))
  column <- read_parquet_columns(path, source, "integer64", name)[[1]]
  if (!inherits(column, "integer64")) {
    abort_file(path, "has integers past 2^53 in `{name}`, which cannot be read exactly.",
      i = "Store the column as text, or read the file with the arrow package."
    )
  }
  column
}

# The metadata are in Thrift's compact form, where a field's first byte has its type and the step
# from the last field's number. A bare column has field 3 (repetition), 4 (name), and then ends or
# has 9 (id). This adds field 6 with INT_64, and appends the new metadata, which are the only ones
# that a reader sees.
with_int64_declared <- function(name, file, copy) {
  metadata <- parquet_metadata(file)
  letters <- charToRaw(enc2utf8(name))
  n <- length(letters)
  name_field <- c(as.raw(c(0x18, if (n < 128) n else c(n %% 128 + 128, n %/% 128))), letters)
  start <- grepRaw(name_field, metadata, fixed = TRUE, all = TRUE)
  start <- start[start > 2]
  after <- start[as.integer(metadata[start - 2]) %in% c(0x15, 0x25)][1] + length(name_field)
  if (is.na(after) || !as.integer(metadata[after]) %in% c(0, 0x55)) {
    return(file)
  }
  if (metadata[after] == 0x55) metadata[after] <- as.raw(0x35)
  metadata <- append(metadata, as.raw(c(0x25, 0x24)), after - 1)
  file.copy(file, copy, copy.mode = FALSE)
  connection <- base::file(copy, "ab")
  on.exit(close(connection))
  new_size <- writeBin(length(metadata), raw(), size = 4, endian = "little")
  writeBin(c(metadata, new_size, charToRaw("PAR1")), connection)
  copy
}

column_types <- function(schema) {
  types <- schema$type
  is_unsigned <- grepl("^UINT", schema$converted_type) |
    vapply(schema$logical_type, function(type) isFALSE(type[["is_signed"]]), NA)
  types[is_unsigned] <- paste0("U", types[is_unsigned])
  is_decimal <- schema$converted_type %in% "DECIMAL"
  types[is_decimal] <- ifelse(schema$scale[is_decimal] %in% c(0, NA), "whole decimal", "decimal")
  stats::setNames(types, schema$name)[!is.na(types)]
}

is_inexact <- function(column, type) {
  min(column, 0, na.rm = TRUE) <= (if (type == "UINT64") -1 else -2^53) ||
    max(column, 0, na.rm = TRUE) >= 2^53
}

# R's missing integer has the bits of -2^31, or of 2^31 without a sign. The file's count of nulls
# tells them apart.
exact_int32 <- function(column, is_unsigned, name, path, file) {
  if (anyNA(column)) {
    chunks <- guarded_read(path, nanoparquet::read_parquet_metadata(file))$column_chunks
    n_nulls <- sum(chunks$null_count[vapply(chunks$path_in_schema, identical, NA, name)])
    if (isTRUE(n_nulls == 0)) {
      column[is.na(column)] <- -2^31
    } else if (isTRUE(n_nulls < sum(is.na(column)))) {
      abort_file(path,
        "has both nulls and the number {if (is_unsigned) '' else '-'}2147483648 in `{name}`, which R
        cannot tell apart.",
        i = "Store the column with 64 bits."
      )
    }
  }
  if (is_unsigned && min(column, 0, na.rm = TRUE) < 0) column %% 2^32 else column
}

# integer64, or text for what that cannot hold. Its missing value has the bits of -2^63.
exact_int64 <- function(signed, rounded, is_unsigned) {
  is_edge <- bit64::is.na.integer64(signed) & !is.na(rounded)
  wrapped <- if (is_unsigned) which(rounded < 0 & !is_edge)
  if (!length(wrapped) && !any(is_edge)) {
    return(signed)
  }
  text <- bit64::as.character.integer64(signed)
  text[is_edge] <- paste0(if (!is_unsigned) "-", "9223372036854775808")
  text[wrapped] <- subtract_from_two_to_64(substring(text[wrapped], 2))
  text
}

# 2^64 is 18446744073709551616. Each half of its digits is exact as a double.
subtract_from_two_to_64 <- function(digits) {
  digits <- paste0(strrep("0", 20 - nchar(digits)), digits)
  low <- 3709551616 - as.double(substring(digits, 11))
  high <- 1844674407 - as.double(substr(digits, 1, 10)) - (low < 0)
  sprintf("%.0f%010.0f", high, low %% 1e10)
}

refuse_long_decimals <- function(column, name, path, strict) {
  if (is_strict(name, strict)) {
    abort_file(path, "has DECIMAL numbers in `{name}` with more digits than can be read exactly.",
      i = "Store the column as text or as 64-bit integers."
    )
  }
  column
}
