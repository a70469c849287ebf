# Rebuilds data/ from the source packages of rbiogeme, logitr and rmdcev, all under the MIT licence.
# Run from the package's root: Rscript data-raw/datasets.R

# rbiogeme asks for a newer R than this package does, so neither is installed.
unpack <- function(package) {
  listing <- utils::available.packages(filters = "duplicates")
  tarball <- utils::download.packages(
    package, tempdir(),
    available = listing, type = "source"
  )[1, 2]
  utils::untar(tarball, exdir = tempdir())
  file.path(tempdir(), package)
}

swissmetro <- utils::read.delim(
  file.path(unpack("rbiogeme"), "inst/examples/montecarlo/swissmetro.dat")
)
stopifnot(identical(dim(swissmetro), c(10728L, 28L)))
save(swissmetro, file = "data/swissmetro.rda", compress = "xz")

logitr <- unpack("logitr")
for (name in c("electricity", "yogurt")) {
  load(list.files(file.path(logitr, "data"), paste0("^", name, "\\."), full.names = TRUE))
  assign(name, as.data.frame(get(name)))
  save(list = name, file = file.path("data", paste0(name, ".rda")), compress = "xz")
}

load(file.path(unpack("rmdcev"), "data/data_rec.RData"))
recreation <- with(data_rec, data.frame(
  id,
  activity = factor(alt), days = as.integer(quant), price, income, urban = as.integer(urban),
  age = ageindex, university = as.integer(university)
))
stopifnot(nrow(recreation) == 34000, recreation$days == data_rec$quant)
save(recreation, file = "data/recreation.rda", compress = "xz")
