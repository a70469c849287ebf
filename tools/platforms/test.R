# Tests the package that a script in this folder has built. From the package's root:
#   tools/platforms/<platform>.sh run tools/platforms/test.R [pattern of file names]
source("tools/run-tests.R")
run_tests(commandArgs(trailingOnly = TRUE)[1])
