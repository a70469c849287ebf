# Tests the package that a script in this folder has built. From the package's root:
#   tools/platforms/<platform>.sh run tools/platforms/test.R [pattern of file names]
source("tools/run-tests.R")
# Emulation is slow, so this reporter shows each file as it goes.
run_tests(commandArgs(trailingOnly = TRUE)[1], reporter = "summary")
