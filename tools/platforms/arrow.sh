#!/usr/bin/env bash
# Builds snmchoice for the newest R for which conda-forge has built arrow, and runs it there.
# Needs micromamba.
#   arrow.sh setup | build PACKAGE_DIR | run SCRIPT.R [ARGUMENTS] | with COMMAND [ARGUMENTS]
set -euo pipefail
W=${WORK:-${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice/arrow}

with() { PATH=$W/env/bin:$PATH R_LIBS=$W/lib R_LIBS_USER=$W/lib R_LIBS_SITE=$W/lib "$@"; }

setup() {
  [ -x "$W/env/bin/R" ] || micromamba create -y -q -p "$W/env" --override-channels -c conda-forge \
    r-base r-{arrow,cli,codetools,dplyr,marginaleffects,sandwich,testthat,withr}
  mkdir -p "$W/lib"
}

build() { with R CMD INSTALL --preclean --clean -l "$W/lib" "$1"; }

run() { with Rscript "$@"; }

"$@"
