# Prints, for each task, a line of CPU seconds followed by the answers.
suppressPackageStartupMessages(library(actuar))

report <- function(task, repeats) {
  seconds <- min(replicate(3, sum(system.time(for (i in seq_len(repeats)) task())[1:2]))) / repeats
  cat(sprintf("%.17g", c(seconds, task())), "\n")
}

weights <- c(0.0039793, 0.1078392, 0.8881815)
rates <- c(0.014631, 0.190206, 5.514588)
report(function() {
  sapply(seq(0.05, 0.3, by = 0.05), function(rho) {
    psi <- ruin(claims = "exponential", par.claims = list(rate = rates, weights = weights),
                wait = "exponential", par.wait = list(rate = 1),
                premium.rate = (1 + rho) * sum(weights / rates))
    psi(0:999)
  })
}, 10)

report(function() {
  ladder <- function(x) levlnorm(x, -1.62, 1.8) / mlnorm(1, -1.62, 1.8)
  masses <- discretize(ladder(x), from = 0, to = 1000.2, step = 0.1, method = "rounding")
  loss <- suppressWarnings(aggregateDist("recursive", model.freq = "geometric", model.sev = masses,
                                         prob = 0.1 / 1.1, x.scale = 0.1, maxit = 10001))
  1 - loss(c(100, 1000) + 1e-6)
}, 2)
