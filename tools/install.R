# Installs what is missing: from Debian's built packages where that is possible, else from CRAN.

is_installed <- function(packages) {
  vapply(packages, function(package) nzchar(system.file(package = package)), NA)
}

can_use_apt <- function() nzchar(Sys.which("apt-get")) && Sys.info()[["effective_user"]] == "root"

run <- function(command, arguments, ...) {
  if (system2(command, arguments, ...) != 0) stop("`", command, "` failed.", call. = FALSE)
}

# Those that Debian does not have are passed over.
install_from_debian <- function(packages) {
  run("apt-get", c("update", "-qq"))
  known <- intersect(packages, system2("apt-cache", "pkgnames", stdout = TRUE))
  options <- c("install", "-y", "-qq", "--no-install-recommends")
  run("apt-get", c(options, known), env = "DEBIAN_FRONTEND=noninteractive", stdout = FALSE)
}

use_writable_library <- function() {
  if (file.access(.libPaths()[1], 2) != 0) {
    own <- path.expand(Sys.getenv("R_LIBS_USER"))
    dir.create(own, recursive = TRUE, showWarnings = FALSE)
    .libPaths(c(own, .libPaths()))
  }
}

install_missing <- function(packages, ...) {
  if (all(is_installed(packages))) {
    return(invisible())
  }
  use_writable_library()
  if (identical(unname(getOption("repos")["CRAN"]), "@CRAN@")) {
    utils::chooseCRANmirror(ind = 1)
  }
  absent <- packages[!is_installed(packages)]
  if (can_use_apt()) {
    needed <- c(absent, unlist(tools::package_dependencies(absent, recursive = TRUE)))
    install_from_debian(paste0("r-cran-", tolower(unique(needed[!is_installed(needed)]))))
  }
  if (!all(is_installed(absent))) {
    utils::install.packages(absent[!is_installed(absent)], Ncpus = 2, quiet = TRUE, ...)
  }
  if (!all(is_installed(absent))) {
    stop("Could not install ", toString(absent[!is_installed(absent)]), call. = FALSE)
  }
}

declared <- function(field) {
  trimws(sub("\\(.*", "", strsplit(read.dcf("DESCRIPTION", field), ",")[[1]]))
}

install_snmchoice <- function() {
  install_missing(declared("Imports"))
  use_writable_library()
  arguments <- c("CMD", "INSTALL", "--preclean", "--clean", "-l", shQuote(.libPaths()[1]), ".")
  message("Compiling snmchoice...")
  run(file.path(R.home("bin"), "R"), arguments, env = "MAKEFLAGS='-s -j2'")
}
