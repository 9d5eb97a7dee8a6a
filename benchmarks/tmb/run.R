# The TMB side of benchmarks/against_tmb.py:  Rscript run.R FOLDER MODEL CORES STAGE
# FOLDER holds the template and the arrays. STAGE "first" compiles and fits once, "warm" times a fit and a gradient,
# and "refits" times the refits.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "exchange.R"))
arguments <- commandArgs(TRUE)
setwd(arguments[1]); model <- arguments[2]; cores <- as.integer(arguments[3]); stage <- arguments[4]

input <- read_inputs(".")

invisible(if (stage == "first") compile_template(model) else dyn.load(dynlib(model)))
outside <- c("start", "lower", "upper", "points", "draws", "older_draws")
object <- MakeADFun(input[setdiff(names(input), outside)], list(point = input$start), DLL = model, silent = TRUE)

# Bifrost's inner solve runs once for each new point, from the last root that was found.
solved_at <- NULL
settle <- function(point) {
  if (model != "bifrost" || identical(point, solved_at)) return(TRUE)
  found <- object$report(point)
  if (!all(is.finite(found$root))) return(FALSE)
  object$env$data$root <- found$root
  object$env$data$inverse <- found$inverse
  solved_at <<- point + 0
  TRUE
}
value <- function(point) if (settle(point)) object$fn(point) else Inf
gradient <- function(point) { settle(point); as.vector(object$gr(point)) }
hessian <- function(point) if (model == "bifrost") optimHess(point, value, gradient) else object$he(point)

# nlminb, then Newton steps until the gradient is below the 1e-5 that bifrost-fit asks for, and standard errors.
fit <- function(start) {
  point <- suppressWarnings(nlminb(start, value, gradient, lower = input$lower, upper = input$upper,
                                   control = list(eval.max = 3000, iter.max = 3000)))$par
  inside <- point > input$lower + 1e-7 & point < input$upper - 1e-7
  covariance <- tryCatch(chol2inv(chol(hessian(point)[inside, inside])), error = function(e) NULL)
  slope <- gradient(point)[inside]
  for (step in 1:5) {
    if (is.null(covariance) || max(abs(slope)) < 1e-5) break
    trial <- point
    trial[inside] <- point[inside] - covariance %*% slope
    trial <- pmin(pmax(trial, input$lower), input$upper)
    if (!isTRUE(value(trial) <= value(point) + 1e-10)) break
    point <- trial
    slope <- gradient(point)[inside]
  }
  se <- rep(NA, length(point))
  if (!is.null(covariance)) se[inside] <- sqrt(diag(covariance))
  c(value(point), point, se)
}

best <- fit(input$start)
say("fit", best)
if (stage == "warm") {
  say("fit_seconds", min(replicate(3, seconds(fit(input$start)))))
  sweep <- function() for (k in seq_len(nrow(input$points))) { value(input$points[k, ]); gradient(input$points[k, ]) }
  say("gradient_seconds", min(replicate(3, seconds(sweep()))) / nrow(input$points))
}
if (stage == "refits") {
  optimum <- best[1 + seq_along(input$start)]
  refit <- function(k) {
    object$env$data$observed <- input$draws[k, ]
    if (model == "bifrost") object$env$data$next_older <- input$older_draws[k, ]
    solved_at <<- NULL
    tryCatch(fit(optimum)[1], error = function(e) NA)
  }
  say("refit_seconds", seconds(refits <- parallel::mclapply(seq_len(nrow(input$draws)), refit, mc.cores = cores)))
  say("refits", unlist(refits))
}
