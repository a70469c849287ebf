#!/usr/bin/env bash
# Builds snmchoice for conda-forge's newest R, with that R's compilers, and runs it there.
# Needs micromamba.
#   latest.sh setup | build PACKAGE_DIR | run SCRIPT.R [ARGUMENTS] | with COMMAND [ARGUMENTS]
# To move to a newer R, delete the folder below.
set -euo pipefail
W=${WORK:-${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice/latest}

with() {
  PATH=$W/env/bin:$PATH R_PROFILE_USER=$W/Rprofile R_LIBS=$W/lib R_LIBS_USER=$W/lib R_LIBS_SITE=$W/lib "$@"
}

# conda-forge builds R's packages months after R, so they come from this machine's CRAN mirror.
setup() {
  [ -x "$W/env/bin/R" ] || micromamba create -y -q -p "$W/env" --override-channels -c conda-forge r-base zlib
  mkdir -p "$W/lib"
  Rscript -e 'if (getOption("repos")[[1]] == "@CRAN@") chooseCRANmirror(ind = 1)
    dput(call("options", repos = getOption("repos")))' >"$W/Rprofile"
  printf '%s = -O0\n' CFLAGS CXXFLAGS CXX{11,14,17,20}FLAGS >"$W/Makevars"
  USE_BUNDLED_LIBUV=1 R_MAKEVARS_USER=$W/Makevars with Rscript -e '
    absent <- function() setdiff(commandArgs(TRUE), rownames(installed.packages()))
    if (length(absent())) install.packages(absent(), Ncpus = 2, INSTALL_opts = "--no-docs")
    stopifnot(!length(absent()))' \
    bit64 callr cli codetools data.table dfidx generics lmtest MASS Matrix nanoparquet sandwich survival \
    testthat tibble withr
}

build() { with R CMD INSTALL --preclean --clean -l "$W/lib" "$1"; }

run() { with Rscript "$@"; }

"$@"
