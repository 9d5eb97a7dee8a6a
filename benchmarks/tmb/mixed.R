# The TMB side of benchmarks/random_effects.py:  Rscript mixed.R FOLDER
# FOLDER holds the template, and a folder of arrays for each data set.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "exchange.R"))
setwd(commandArgs(TRUE)[1])
compile_template("mixed")

for (name in list.dirs(recursive = FALSE, full.names = FALSE)) {
  data <- read_inputs(name)
  vessels <- if (max(data$vessel) > 0) max(data$vessel) + 1 else 0
  start <- list(a = 0, b = 0, log_sd = rep(0, 1 + (vessels > 0)), u = rep(0, max(data$station) + 1), v = rep(0, vessels))
  tape <- function() MakeADFun(data, start, random = c("u", if (vessels) "v"), DLL = "mixed", silent = TRUE)
  fit <- function(object) {
    best <- nlminb(object$par, object$fn, object$gr)
    list(nll = best$objective, report = sdreport(object))
  }
  times <- replicate(3, c(seconds(object <- tape()), seconds(found <<- fit(object))))
  say(paste0(name, "_seconds"), apply(times, 1, min))
  say(paste0(name, "_nll"), found$nll)
  say(paste0(name, "_estimates"), c(found$report$par.fixed, found$report$par.random))
  say(paste0(name, "_errors"), sqrt(c(diag(found$report$cov.fixed), found$report$diag.cov.random)))
}
