# Matrices of origins by destinations. Each is stored as a plain vector in which one origin's
# destinations stand side by side, since that is the order in which the core reads them.

# The stored `columns`, and the `origins` that they all have.
read_matrices <- function(matrices, destinations, has_origin) {
  if (!length(matrices)) {
    return(list())
  }
  if (is_string(matrices)) {
    return(list_omx_matrices(matrices, destinations, has_origin))
  }
  if (!is.list(matrices) || is.data.frame(matrices) || !has_unique_names(matrices)) {
    abort("argument", "`matrices` must be a list with distinct names, or the path of an OMX file.",
      i = "For example, `matrices = list(time = skim)`."
    )
  }
  matrices <- Map(as_numeric_matrix, matrices, names(matrices))
  origins <- if (has_origin) {
    shared_origins(lapply(matrices, function(cells) rownames(cells) %||% destinations))
  } else {
    seq_len(nrow(matrices[[1]]))
  }
  tables <- list(origin = if (has_origin) "origin", origins = origins, destinations = destinations)
  list(columns = Map(store_matrix, matrices, names(matrices), list(tables)), origins = origins)
}

as_numeric_matrix <- function(cells, name) {
  if (length(dim(cells)) == 2 && !is.matrix(cells)) {
    cells <- as.matrix(cells)
  }
  if (!is.matrix(cells) || !(is.numeric(cells) || is.logical(cells))) {
    abort("matrix", "`{name}` in `matrices` must be a matrix of numbers.",
      i = "The zones' ids belong in its dimnames, and not in a column."
    )
  }
  cells
}

shared_origins <- function(ids) {
  shared <- Reduce(function(a, b) a[!is.na(match_ids(a, b))], ids)
  if (!length(shared)) {
    abort("matrix", "The matrices {name_list(names(ids))} have no row name in common.",
      i = "Give each the origins' ids as its row names."
    )
  }
  shared
}

store_matrix <- function(cells, name, tables) {
  has_origin <- !is.null(tables$origin) && tables$origin != row_column
  rows <- if (has_origin) {
    matrix_margin(rownames(cells), nrow(cells), tables$origins, tables$destinations, name, "row")
  } else {
    matrix_margin(NULL, nrow(cells), tables$origins, tables$origins, name, "row", "situations")
  }
  columns <- matrix_margin(
    colnames(cells), ncol(cells), tables$destinations, tables$destinations, name, "column"
  )
  if (!identical(list(rows, columns), lapply(dim(cells), seq_len))) {
    cells <- cells[rows, columns, drop = FALSE]
  }
  cells <- t(unclass(cells))
  attributes(cells) <- NULL
  cells
}

# Where the `wanted` ids stand among `size` rows or columns, which have `ids` or else the `implied`.
matrix_margin <- function(ids, size, wanted, implied, name, margin, noun = "destinations") {
  if (is.null(ids) && size != length(implied)) {
    abort("matrix",
      "The matrix `{name}` has {size} {margin}s, but there are {length(implied)} {noun}.",
      i = if (noun == "situations") {
        "Without `origin`, a matrix has a row for each situation."
      } else {
        "Give it the zones' ids as dimnames, or a {margin} for each destination in their order."
      }
    )
  }
  ids <- ids %||% implied
  if (anyDuplicated(id_keys(ids))) {
    abort("matrix",
      "The matrix `{name}` has more than one {margin} named
      {first_few(unique(ids[duplicated(id_keys(ids))]))}."
    )
  }
  at <- match_ids(wanted, ids)
  if (anyNA(at)) {
    abort("matrix", "The matrix `{name}` has no {margin} for {first_few(wanted[is.na(at)])}.",
      x = "Its {margin}s are named {first_few(ids)}.",
      i = "Correct its dimnames, or drop those alternatives."
    )
  }
  at
}

check_matrix_rows <- function(tables, n_rows) {
  if (length(tables$origins) != n_rows) {
    abort("matrix",
      "The matrices have {length(tables$origins)} rows, but there are {n_rows} situations.",
      i = "If their rows are origins, name that column of `situations` in `origin`."
    )
  }
}

# A stored matrix, from one that is stored already, that the user has replaced, or that is on disk.
stored_matrix <- function(column, name, tables) {
  if (inherits(column, "snm_omx_matrix")) {
    return(read_omx_matrix(column, name))
  }
  if (is.null(dim(column))) column else store_matrix(as_numeric_matrix(column, name), name, tables)
}

# The tables with the matrices in memory that `only` names, or all for NULL, and the others emptied.
with_matrices_read <- function(tables, only) {
  for (at in which(tables$domains == "matrix")) {
    name <- names(tables$domains)[at]
    is_used <- is.null(only) || name %in% only
    tables$columns[[at]] <- if (is_used) stored_matrix(tables$columns[[at]], name, tables) else NA
  }
  tables
}

# OMX is HDF5, with matrices under /data and the zones' ids under /lookup.
reading_omx <- function(path, read) {
  require_package("hdf5r", "read OMX files")
  if (!file.exists(path)) {
    abort_file(path, "does not exist.", i = "Check the path.")
  }
  if (dir.exists(path) || !isTRUE(attempt_read(hdf5r::is_hdf5(path))$value)) {
    abort_file(path, "is not an OMX file.",
      i = "Give `matrices` a named list of matrices that you have read from it."
    )
  }
  file <- guarded_read(path, hdf5r::H5File$new(path, "r"))
  on.exit(file$close_all())
  guarded_read(path, read(file))
}

# The file holds matrices by rows, so hdf5r gives their transposes, which is how they are stored.
list_omx_matrices <- function(path, destinations, has_origin) {
  path <- normalizePath(path, mustWork = FALSE)
  contents <- reading_omx(path, function(file) {
    each_in <- function(group, read) {
      names <- if (file$exists(group)) names(file[[group]])
      lapply(stats::setNames(nm = names), function(name) read(file[[group]][[name]]))
    }
    list(
      shapes = each_in("data", function(cells) rev(cells$dims)),
      lookups = each_in("lookup", function(ids) as.vector(plain_column(ids$read())))
    )
  })
  shape <- omx_shape(contents$shapes, path)
  label <- basename(path)
  ids <- omx_zones(contents$lookups, shape[2], destinations, path)
  columns <- matrix_margin(ids, shape[2], destinations, destinations, label, "column")
  origins <- if (!has_origin) {
    seq_len(shape[1])
  } else {
    (if (shape[1] == shape[2]) ids else omx_zones(contents$lookups, shape[1], NULL, path)) %||%
      destinations
  }
  matrix_margin(NULL, shape[1], origins, origins, label, "row")
  on_disk <- structure(
    list(path = path, stamp = file_stamp(path), columns = columns),
    class = "snm_omx_matrix"
  )
  list(columns = lapply(contents$shapes, function(shape) on_disk), origins = origins)
}

omx_shape <- function(shapes, path) {
  if (!length(shapes)) {
    abort_file(path, "has no matrices under `/data`, where an OMX file keeps them.")
  }
  shapes <- shapes[!duplicated(shapes)]
  if (length(shapes) > 1 || length(shapes[[1]]) != 2) {
    abort_file(path, "does not have matrices of one shape.",
      x = "{first_few(paste0('`', names(shapes), '` is ',
      lapply(shapes, paste, collapse = ' by ')))}.",
      i = "Read them with hdf5r, and give them as a list with dimnames."
    )
  }
  shapes[[1]]
}

# The lookup that holds the ids of `n_zones`, among which are the `wanted`; NULL if the file has
# none. Lookups in which most values repeat hold such things as the zones' districts.
omx_zones <- function(lookups, n_zones, wanted, path) {
  lookups <- Filter(function(ids) {
    length(ids) == n_zones && length(unique(ids)) > n_zones / 2
  }, lookups)
  if (!length(lookups)) {
    return(NULL)
  }
  fitting <- Filter(function(ids) !anyDuplicated(ids) && !anyNA(match_ids(wanted, ids)), lookups)
  if (!length(fitting)) {
    ids <- lookups[[1]]
    faults <- Filter(length, list(
      lacks = wanted[is.na(match_ids(wanted, ids))], repeats = ids[duplicated(ids)]
    ))
    abort_file(path, "has no lookup that holds each zone once.",
      x = paste("`{names(lookups)[1]}`", names(faults)[1], "{first_few(faults[[1]])}."),
      i = "Give the alternatives the file's ids in `destination`, or drop those that it lacks.",
      class = "matrix"
    )
  }
  if (length(unique(lapply(fitting, match_ids, ids = wanted %||% fitting[[1]]))) > 1) {
    abort_file(path, "has the zones in different orders in {name_list(names(fitting))}.",
      i = "Read its matrices with hdf5r, and give them as a list with dimnames.", class = "matrix"
    )
  }
  fitting[[1]]
}

read_omx_matrix <- function(on_disk, name) {
  if (file.exists(on_disk$path) && !identical(file_stamp(on_disk$path), on_disk$stamp)) {
    abort_file(on_disk$path, "has changed.", i = "Call `snm_tables()` again.")
  }
  cells <- reading_omx(on_disk$path, function(file) file[["data"]][[name]]$read(drop = FALSE))
  if (inherits(cells, "integer64")) {
    cells <- array(as.double(cells), dim(cells))
  }
  if (!identical(on_disk$columns, seq_len(nrow(cells)))) {
    cells <- cells[on_disk$columns, , drop = FALSE]
  }
  attributes(cells) <- NULL
  cells
}

# The origin of matrices that have a row for each situation.
row_column <- ".row"
