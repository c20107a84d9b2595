# Writes lme4.csv, when run in this folder.
library(lme4)
fits <- list(
  sleepstudy = lmer(Reaction ~ Days + (Days | Subject), sleepstudy),
  Orthodont = lmer(distance ~ age + (age | Subject), as.data.frame(nlme::Orthodont))
)
rows <- lapply(names(fits), function(data) {
  fixed <- coef(summary(fits[[data]]))
  random <- as.data.frame(VarCorr(fits[[data]]))[1:3, ]
  x <- rownames(fixed)[2]
  name <- c("Intercept", x, "sd(Intercept)", sprintf(c("sd(%s)", "corr(Intercept, %s)"), x))
  data.frame(data, name, coef = c(fixed[, 1], random$sdcor), sd = c(fixed[, 2], NA, NA, NA))
})
write.csv(do.call(rbind, rows), "lme4.csv", row.names = FALSE)
