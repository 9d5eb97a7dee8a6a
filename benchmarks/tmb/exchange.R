# Arrays to and from the Python side of a benchmark, a clock, and the compiler's settings.
read_array <- function(path) {
  numbers <- readBin(path, "double", file.size(path) / 8)
  shape <- numbers[1 + seq_len(numbers[1])]
  values <- numbers[-seq_len(1 + numbers[1])]
  if (length(shape) > 1) array(values, shape) else values
}
read_inputs <- function(folder) {
  names <- list.files(folder, pattern = "[.]in$")
  setNames(lapply(file.path(folder, names), read_array), sub("[.]in$", "", names))
}
say <- function(name, values) writeBin(as.double(values), paste0(name, ".out"))
seconds <- function(work) { began <- Sys.time(); force(work); as.double(Sys.time() - began, units = "secs") }
compile_template <- function(model) {
  compile(paste0(model, ".cpp"), flags = "-O2 -march=native", framework = "TMBad", safebounds = FALSE)
  dyn.load(dynlib(model))
}
