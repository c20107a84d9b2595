# Writes designs.csv (synthetic) and designs.json: standard errors from survey and lme4.
# Run it in this folder.
suppressMessages({library(survey); library(lme4)})
set.seed(1)
psu <- rep(1:120, each = 12)
d <- data.frame(stratum = (psu - 1) %/% 10, psu = psu, person = rep(1:360, each = 4))
d$treat <- d$psu %% 2
d$x <- round(rnorm(1440), 3)
d$w <- round(rlnorm(120, 0, 0.4)[d$psu], 3)
d$y <- round(d$x + 0.6 * rnorm(120)[d$psu] + 0.4 * rnorm(360)[d$person] + rnorm(1440), 3)
d$z <- round(0.35 * d$stratum + rnorm(1440), 3)
d$inside <- as.integer(runif(1440) < 0.15)
write.csv(d, "designs.csv", row.names = FALSE)

# The sd of a median regression: the design's variance of the scores' total, over the density.
median_sds <- function(formula, design) {
  x <- model.matrix(formula, design$variables)
  w <- weights(design)
  r <- drop(residuals(quantreg::rq.wfit(x, model.response(model.frame(formula, design$variables)), 0.5, w)))
  density <- dnorm(0, 0, sqrt(weighted.mean(r^2, w)))
  bread <- solve(crossprod(x * w, x) * density)
  sqrt(diag(bread %*% vcov(svytotal(x * (0.5 - (r < 0)), design)) %*% bread))
}
clustered <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d)
domain <- subset(svydesign(~1, strata = ~stratum, weights = ~w, data = d), inside == 1)
found <- list(
  stratified_clusters = median_sds(y ~ treat + x, clustered),
  subpopulation = median_sds(z ~ 1, domain),
  nested = sqrt(diag(as.matrix(vcov(lmer(y ~ treat + x + (1 | psu / person), d)))))
)
lines <- sprintf('"%s": [%s]', names(found), sapply(found, function(v) toString(signif(v, 5))))
source <- sprintf('"source": "survey %s, lme4 %s"', packageVersion("survey"), packageVersion("lme4"))
writeLines(c("{", paste(c(source, lines), collapse = ",\n"), "}"), "designs.json")
