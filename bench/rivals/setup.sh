#!/usr/bin/env bash
# Installs Biogeme, and an R that is new enough for apollo and fixest, for bench/run.R.
# Needs micromamba.
set -euo pipefail
W=${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice

create() { [ -d "$W/$1" ] || micromamba create -y -q -p "$W/$1" --override-channels -c conda-forge "${@:2}"; }

create biogeme biogeme
create fixest r-fixest
create apollo r-base r-{cli,coda,deriv,matrixstats,maxlik,mcmcpack,mnormt,mvtnorm,numderiv,randtoolbox} \
  r-{rcpp,rcpparmadillo,rcppeigen,rsolnp,rstudioapi,stringr,tibble}
mirror=$(Rscript -e 'if (getOption("repos")[[1]] == "@CRAN@") chooseCRANmirror(ind = 1); cat(getOption("repos")[[1]])')
PATH=$W/apollo/bin:$PATH R_LIBS= R_LIBS_USER=$W/apollo/none Rscript -e '
  if (!nzchar(system.file(package = "apollo"))) install.packages("apollo", repos = commandArgs(TRUE))
  library(apollo)' "$mirror"
Rscript -e 'source("tools/install.R"); install_missing("mixl")'
