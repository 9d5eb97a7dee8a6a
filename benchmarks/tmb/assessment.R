# The TMB side of benchmarks/assessment.py:  Rscript assessment.R FOLDER CORES
# FOLDER holds the template, and the arrays of the full fit and of each peel in the folders 0, 1, 2 and so on.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "exchange.R"))
arguments <- commandArgs(TRUE)
setwd(arguments[1]); cores <- as.integer(arguments[2])

# As SAM does it: nlminb, then Newton steps until the gradient is below 1e-5, and sdreport. Unlike SAM, one Hessian
# serves for all of those steps and for the errors.
fit <- function(input, start = input[c("point", "log_n", "log_f")]) {
  data <- input[setdiff(names(input), names(start))]
  object <- MakeADFun(data, start, random = c("log_n", "log_f"), DLL = "assessment", silent = TRUE)
  point <- suppressWarnings(nlminb(object$par, object$fn, object$gr, control = list(eval.max = 2000, iter.max = 1000)))$par
  hessian <- optimHess(point, object$fn, object$gr)
  for (step in 1:5) {
    slope <- as.vector(object$gr(point))
    if (max(abs(slope)) < 1e-5) break
    point <- point - solve(hessian, slope)
  }
  nll <- object$fn(point)
  report <- sdreport(object, point, hessian)
  last <- nrow(input$m)
  list(result = c(nll, report$value[last], report$sd[last]), end = as.list(report, "Estimate"))
}

full <- read_inputs("0")
say("first_seconds", seconds({
  compile_template("assessment")
  best <- fit(full)
}))
say("fit", best$result)
say("fit_seconds", seconds(fit(full)))

# Each peel starts from the full fit's parameters and states.
peel <- function(number) {
  input <- read_inputs(as.character(number))
  kept <- seq_len(nrow(input$m))
  fit(input, list(point = best$end$point, log_n = best$end$log_n[kept, ], log_f = best$end$log_f[kept, ]))$result
}
say("peel_seconds", seconds(peels <- parallel::mclapply(1:5, peel, mc.cores = cores, mc.preschedule = FALSE)))
say("peels", unlist(peels))
