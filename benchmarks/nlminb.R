# APE by maximum likelihood, for each sample of a file of doubles. The file is overwritten with the
# seconds taken, and then each sample's negative log-likelihood, log alpha and log rate.
arguments <- commandArgs(TRUE)
n <- as.integer(arguments[1])
log_alpha <- as.numeric(arguments[2])
mean_cumhazard <- as.numeric(arguments[3])
file <- arguments[4]
samples <- matrix(readBin(file, "double", file.size(file) / 8), nrow = n)

# The search runs in asinh(log alpha) and log rate.
nll <- function(p, x, total) {
  a <- max(min(sinh(p[1]), 700), -700)
  rate <- exp(p[2])
  size <- abs(a) + 1e-100
  log_norm <- log(size / -expm1(-size)) + min(a, 0)
  rate * total + a * sum(exp(-rate * x)) - n * (p[2] + log_norm)
}

one <- function(x) {
  total <- sum(x)
  fit <- nlminb(c(asinh(log_alpha), log(mean_cumhazard * n / total)), nll, x = x, total = total)
  c(fit$objective, max(min(sinh(fit$par[1]), 700), -700), fit$par[2])
}

invisible(suppressWarnings(replicate(20, one(samples[, 1]))))  # R compiles on the first calls
began <- Sys.time()
results <- suppressWarnings(apply(samples, 2, one))
writeBin(c(as.numeric(Sys.time() - began, units = "secs"), results), file)
