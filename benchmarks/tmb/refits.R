# The TMB side of benchmarks/closed_loop.py:  Rscript refits.R FOLDER COUNT
# FOLDER holds the template, and the arrays and starts of each refit in the folders 1 to COUNT.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "exchange.R"))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
compile_template("assessment")
inputs <- lapply(as.character(seq_len(as.integer(arguments[2]))), read_inputs)

# A new year needs a new tape. Like ours, the refit has no Hessian and no errors. With `scaled`, nlminb searches in the
# coordinates that our search has: those in which the covariance that earlier years have taught is the identity.
refit <- function(input, scaled) {
  start <- input[c("point", "log_n", "log_f")]
  object <- MakeADFun(input[setdiff(names(input), c(names(start), "root"))], start, random = c("log_n", "log_f"),
                      DLL = "assessment", silent = TRUE)
  root <- if (scaled) input$root else diag(length(object$par))
  at <- function(position) as.vector(input$point + root %*% position)
  end <- suppressWarnings(nlminb(0 * input$point, function(x) object$fn(at(x)), function(x) object$gr(at(x)) %*% root,
                                 control = list(eval.max = 2000, iter.max = 1000, rel.tol = 1e-8)))
  object$fn(at(end$par))
  log_n <- object$env$parList(par = object$env$last.par)$log_n
  last <- nrow(log_n)
  c(end$objective, sum(exp(log_n[last, ]) * input$weight[last, ] * input$maturity[last, ]))
}

for (scaled in c(FALSE, TRUE)) {
  name <- if (scaled) "scaled" else "plain"
  say(paste0(name, "_seconds"), seconds(found <- lapply(inputs, refit, scaled)))
  say(name, unlist(found))
}
