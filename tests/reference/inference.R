# Writes inference.json with R and its survival package, and nothing of aptjax but the data sets.
# From the project's root: Rscript tests/reference/inference.R > tests/reference/inference.json
library(survival)

json <- function(x, depth = 0) {
  if (!is.list(x)) {
    text <- sub("^(-?)Inf$", "\\1Infinity", sub("^NA$", "NaN", sprintf("%.10g", x)))
    return(if (length(x) == 1) text else paste0("[", paste(text, collapse = ", "), "]"))
  }
  items <- sprintf('%s"%s": %s', strrep(" ", depth + 1), names(x), sapply(x, json, depth + 1))
  paste0("{\n", paste(items, collapse = ",\n"), "\n", strrep(" ", depth), "}")
}
bundled <- function(name) read.csv(sprintf("aptjax/data/sets/%s.csv", name))
aircon <- sort(bundled("aircon")$time)
hoel <- bundled("hoel")

# Each scheme is rows of (lower, upper], with weights.
scheme <- function(lower, upper, weights = rep(1, length(lower))) {
  list(lower = lower, upper = upper, weights = weights)
}
visits <- c(0, 10, 25, 50, 100, 200, Inf)
schemes <- list(
  complete = scheme(aircon, aircon),
  right = scheme(hoel$time, ifelse(hoel$cause == 2, hoel$time, Inf)),
  left = scheme(ifelse(aircon < 12, 0, aircon), pmax(aircon, 12)),
  inspected = scheme(head(visits, -1), visits[-1], as.numeric(table(cut(aircon, visits)))),
  mixed = scheme(c(0, 0, 3, 5, 8, 8, 13, 21, 20, 30), c(4, 9, 3, 11, 8, Inf, 13, 21, 35, Inf),
                 c(1, 2, 1, 3, 2, 4, 1, 1, 2, 3)),
  type_i = scheme(c(aircon[1:18], 50), c(aircon[1:18], Inf), c(rep(1, 18), 12)),
  type_ii = scheme(c(aircon[1:15], aircon[15]), c(aircon[1:15], Inf), c(rep(1, 15), 15)),
  progressive = scheme(c(0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35, 0.96, 2.78, 7.35),
                       c(0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35, Inf, Inf, Inf),
                       c(rep(1, 8), 3, 3, 5))
)

# survreg's (intercept, log scale) become Weibull's (shape, rate) by the chain rule.
by_survreg <- function(s) {
  times <- Surv(ifelse(s$lower > 0, s$lower, NA), ifelse(s$upper < Inf, s$upper, NA), type = "interval2")
  fit <- survreg(times ~ 1, weights = s$weights, control = survreg.control(rel.tolerance = 1e-13))
  params <- c(1 / fit$scale, exp(-coef(fit)))
  b10 <- predict(fit, data.frame(row = 1), type = "uquantile", p = 0.1, se.fit = TRUE)
  c(s, list(params = params, loglik = fit$loglik[1], cov = vcov(fit)[2:1, 2:1] * outer(params, params),
            b10_wald = exp(c(b10$fit) + c(0, -1, 1) * qnorm(0.975) * c(b10$se.fit))))
}

# What survreg lacks is written from the definitions. `loss` takes the logarithms of the parameters.
by_optim <- function(loss, start) {
  at <- log(start)
  for (pass in 1:3) at <- optim(at, loss, control = list(reltol = 1e-16, maxit = 5000))$par
  hessian <- optimHess(at, loss, control = list(ndeps = c(1e-4, 1e-4)))
  list(params = exp(at), loglik = -loss(at), cov = solve(hessian) * outer(exp(at), exp(at)))
}
weibull_sf <- function(x, at) pweibull(x, exp(at[1]), exp(-at[2]), lower.tail = FALSE, log.p = TRUE)
weibull_pdf <- function(x, at) dweibull(x, exp(at[1]), exp(-at[2]), log = TRUE)
ape_cdf <- function(x, at) expm1(at[1] * pexp(x, exp(at[2]))) / expm1(at[1])
ape_pdf <- function(x, at) {
  log(at[1] / expm1(at[1])) + at[1] * pexp(x, exp(at[2])) + dexp(x, exp(at[2]), log = TRUE)
}
late <- list(time = aircon, event = rep(c(1, 1, 0), 10), entry = floor(aircon * rep(c(0, 0.3, 0.6, 0.1, 0), 6)))
late_loss <- function(at) {
  -sum(ifelse(late$event == 1, weibull_pdf(late$time, at), weibull_sf(late$time, at)) - weibull_sf(late$entry, at))
}
ape_right <- function(at) -sum(ifelse(hoel$cause == 2, ape_pdf(hoel$time, at), log1p(-ape_cdf(hoel$time, at))))
ape_spacings <- function(at) {
  failed <- sort(hoel$time[hoel$cause == 2])
  gaps <- log(diff(c(0, ape_cdf(failed, at), 1)))
  tied <- which(c(FALSE, diff(failed) == 0))
  gaps[tied] <- ape_pdf(failed[tied], at)
  -sum(gaps) - sum(log1p(-ape_cdf(hoel$time[hoel$cause != 2], at)))
}

# Profile intervals. `loss(held, other)` is minimised over `other` on a grid, and then locally.
profile <- function(loss, grid) function(held) {
  i <- which.min(sapply(grid, function(other) loss(held, other)))
  optimize(function(other) loss(held, other), grid[i] + c(-1, 1) * diff(grid[1:2]), tol = 1e-11)$objective
}
crossings <- function(curve, best, places) {
  excess <- function(held) 2 * (curve(held) - best) - qchisq(0.95, 1)
  signs <- sapply(places, excess) > 0
  sapply(which(diff(signs) != 0), function(i) uniroot(excess, places[i + 0:1], tol = 1e-11)$root)
}
plain <- function(log_shape, log_rate) -sum(weibull_pdf(aircon, c(log_shape, log_rate)))
ends <- function(loss, grid, places) crossings(profile(loss, grid), -by_survreg(schemes$complete)$loglik, places)
shapes <- seq(-2, 1, 0.1)
bladder <- bundled("bladder")$time
ape <- function(log_alpha, log_rate) -sum(ape_pdf(bladder, c(log_alpha, log_rate)))
ape_best <- -by_optim(function(at) ape(at[1], at[2]), c(1e-6, 0.008))$loglik

# The five distances at the Weibull fit, from their textbook forms.
at <- log(by_survreg(schemes$complete)$params)
u <- -expm1(weibull_sf(aircon, at))
n <- length(u)
cvm <- function(u) 1 / (12 * n) + sum((u - (2 * (1:n) - 1) / (2 * n))^2)
ad <- function(u) -n - mean((2 * (1:n) - 1) * (log(u) + log(1 - rev(u))))
scores <- pnorm(c(scale(qnorm(u))))
ks <- suppressWarnings(ks.test(u, "punif", exact = TRUE))
right <- survfit(Surv(time, cause == 2) ~ 1, hoel)
fitted_sf <- exp(weibull_sf(right$time, log(by_survreg(schemes$right)$params)))
curve <- survfit(Surv(late$entry, late$time, late$event) ~ 1, conf.type = "log-log")
curve <- summary(curve, times = unique(late$time))
ended <- ifelse(seq_along(hoel$time) %% 5 == 0, 0, hoel$cause)

cat(json(list(
  survreg = lapply(schemes, by_survreg),
  late_entry = c(late, by_optim(late_loss, c(1, 0.01))),
  ape_right = by_optim(ape_right, c(50, 0.003)),
  ape_right_mps = by_optim(ape_spacings, c(50, 0.003)),
  weibull_profile = list(
    shape = exp(ends(plain, seq(-7, -2, 0.1), shapes)),
    rate = exp(ends(function(held, other) plain(other, held), shapes, seq(-6, -2, 0.2))),
    b10 = exp(ends(function(held, other) plain(other, log(-log(0.9)) / exp(other) - held), shapes, seq(-2, 3, 0.2))),
    sf_at_100 = sort(exp(-exp(ends(function(held, other) plain(other, held / exp(other) - log(100)), shapes, seq(-1, 2, 0.2)))))
  ),
  bladder_ape_profile = list(
    alpha = exp(crossings(profile(ape, seq(-10, 0, 0.1)), ape_best, seq(-30.1, 5, 0.25))),
    rate = exp(crossings(profile(function(held, other) ape(other, held), seq(-60.1, 5, 0.25)), ape_best, seq(-5, -1, 0.1)))
  ),
  distances = list(
    statistic = c(ks$statistic, cvm(u), ad(u), cvm(scores) * (1 + 0.5 / n), ad(scores) * (1 + 0.75 / n + 2.25 / n^2)),
    ks_p_naive = ks$p.value,
    ks_right = max(abs(right$surv - fitted_sf), abs(c(1, head(right$surv, -1)) - fitted_sf))
  ),
  kaplan_meier = list(at_risk = curve$n.risk, survival = curve$surv, lower = curve$lower, upper = curve$upper),
  right_quartiles = quantile(right)$quantile,
  aalen_johansen = list(cause = ended, first = survfit(Surv(hoel$time, factor(ended)) ~ 1)$pstate[, 2])
)), "\n", sep = "")
