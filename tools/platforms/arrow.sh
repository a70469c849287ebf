#!/usr/bin/env bash
# Builds snmchoice for the newest R for which conda-forge has built arrow, and runs it there.
# It also has the other packages that are too heavy or too new for every run: future, mirai and gtsummary.
# Needs micromamba.
#   arrow.sh setup | build PACKAGE_DIR | run SCRIPT.R [ARGUMENTS] | with COMMAND [ARGUMENTS]
set -euo pipefail
W=${WORK:-${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice/arrow}

with() { PATH=$W/env/bin:$PATH R_LIBS=$W/lib R_LIBS_USER=$W/lib R_LIBS_SITE=$W/lib "$@"; }

setup() {
  [ -x "$W/env/bin/R" ] || micromamba create -y -q -p "$W/env" --override-channels -c conda-forge \
    r-base r-{archive,arrow,bit64,callr,cli,codetools,data.table,dplyr,stringi,testthat,withr} \
    r-{broom,broom.helpers,cards,emmeans,future,gt,labelled,marginaleffects,mirai,parameters,sandwich,survival}
  mkdir -p "$W/lib"
  # conda-forge has what gtsummary needs, but not the package.
  local cran
  cran=$(Rscript -e 'if (getOption("repos")[[1]] == "@CRAN@") chooseCRANmirror(ind = 1); cat(getOption("repos")[[1]])')
  [ -d "$W/lib/gtsummary" ] || with Rscript -e 'install.packages("gtsummary", repos = commandArgs(TRUE))' "$cran"
}

build() { with R CMD INSTALL --preclean --clean -l "$W/lib" "$1"; }

run() { with Rscript "$@"; }

"$@"
