# What R reports of each fit in the tests' corpus, in the units of the threshold.
suppressMessages({
  library(survival)
  library(MASS)
  library(drc)
  library(car)
  library(jsonlite)
  library(lme4)
  library(emmeans)
})

tight_glm <- glm.control(epsilon = 1e-13, maxit = 200)
tight_survreg <- survreg.control(rel.tolerance = 1e-12, maxiter = 200)

limited <- function(y, low, high) {
  held <- pmin(pmax(y, low, na.rm = TRUE), high, na.rm = TRUE)
  Surv(ifelse(held %in% low, NA, held), ifelse(held %in% high, NA, held), type = "interval2")
}

bracketed <- function(lower, upper, top) {
  Surv(ifelse(lower > 0, lower, NA), ifelse(upper < top, upper, NA), type = "interval2")
}

estimates <- function(values, cov) {
  list(names = I(names(values)), coef = I(unname(values)), se = I(unname(sqrt(diag(cov)))))
}

# Type II tests of the terms, less those that are left out.
of_anova <- function(table, left_out) {
  table <- table[!grepl(left_out, rownames(table)), ]
  statistic <- table[, grep("Chisq$|F value|Deviance", colnames(table))[1]]
  list(terms = I(rownames(table)), statistic = I(statistic), pvalue = I(table[, ncol(table)]))
}

# The threshold is the first term. Each other coefficient is divided by minus its own.
of_glm <- function(fit) {
  b <- coef(fit)
  jacobian <- rbind(diag(length(b))[-2, , drop = FALSE], 0) / -b[2]
  jacobian[, 2] <- c(b[-2] / b[2]^2, -1 / b[2])
  values <- c(-b[-2] / b[2], spread_Intercept = -log(unname(b[2])))
  p <- fitted(fit)
  first <- predict(fit, type = "response", se.fit = TRUE)
  c(estimates(values, jacobian %*% vcov(fit) %*% t(jacobian)), list(
    # That of the individuals, without the binomial coefficients.
    loglik = sum(fit$prior.weights * (fit$y * log(p) + (1 - fit$y) * log1p(-p))),
    dispersion = summary(fit)$dispersion,
    deviance = deviance(fit),
    llr = fit$null.deviance - deviance(fit),
    link = I(unname(b)),
    link_se = I(unname(sqrt(diag(vcov(fit))))),
    anova = of_anova(
      Anova(fit, test.statistic = if (fit$family$family == "binomial") "LR" else "F")[-1, ],
      "Residuals"
    ),
    prob = I(unname(first$fit[1:3])),
    prob_se = I(unname(first$se.fit[1:3]))
  ))
}

# With strata, the first log scale is the constant and the others are measured from it.
of_survreg <- function(fit) {
  count <- length(coef(fit))
  change <- diag(nrow(vcov(fit)))
  change[-seq_len(count + 1), count + 1] <- -1
  values <- drop(change %*% c(coef(fit), log(fit$scale)))
  names(values) <- c(names(coef(fit)), "spread_Intercept", sprintf("scale %d", seq_along(fit$scale))[-1])
  first <- predict(fit, type = "uquantile", p = 0.9, se.fit = TRUE)
  c(estimates(values, change %*% vcov(fit) %*% t(change)), list(
    loglik = fit$loglik[2],
    llr = 2 * diff(fit$loglik),
    anova = if (count > 1 && length(fit$scale) == 1) of_anova(Anova(fit), "^NULL$") else NA,
    centile = I(unname(first$fit[1:3])),
    centile_se = I(unname(first$se.fit[1:3]))
  ))
}

# The calls of the manual's page on migrating that the corpus lacks.
migrating <- function() {
  tight <- drmc(relTol = 1e-14, maxIt = 5000)
  table_of <- function(x) list(estimate = I(unname(x[, 1])), se = I(unname(x[, 2])))
  parameters <- function(fit) as.list(coef(fit))

  girls <- glm(cbind(Menarche, Total - Menarche) ~ log(Age), binomial("probit"), menarche,
               control = tight_glm)
  age <- dose.p(girls, p = 0.9)
  dosed <- subset(selenium, conc > 0)
  assay <- function(rows, fct) {
    drm(dead / total ~ conc, type, weights = total, data = rows, fct = fct, type = "binomial",
        control = tight)
  }
  two <- assay(dosed, LL.2())
  worms <- drm(number / total ~ dose, weights = total, data = earthworms, fct = LL.3(),
               type = "binomial", control = tight)
  # Counts that level off at both ends.
  levelled <- data.frame(conc = 2^(0:8), type = 1, total = 200,
                         dead = c(21, 18, 29, 51, 98, 141, 166, 171, 168))
  remissions <- summary(survfit(Surv(time, cens) ~ 1, subset(gehan, treat == "6-MP")))
  births <- glm(low ~ lwt + smoke, binomial, birthwt, control = tight_glm)
  # A slope's limits are where the fit with that slope held is worse by the critical value.
  limit_of_ratio <- function(bounds) {
    excess <- function(slope) {
      held <- glm(low ~ I(-lwt - slope * smoke), binomial, birthwt, control = tight_glm)
      deviance(held) - deviance(births) - qchisq(0.95, 1)
    }
    uniroot(excess, bounds, tol = 1e-10)$root
  }
  ratio <- unname(coef(births)["smoke"] / coef(births)["lwt"])
  list(
    survfit = remissions[c("time", "surv", "std.err", "lower", "upper")],
    profile = c(limit_of_ratio(c(-5000, ratio)), limit_of_ratio(c(ratio, 100))),
    dose_p = list(estimate = as.numeric(age), se = as.numeric(attr(age, "SE"))),
    LL.2 = parameters(two),
    ED = table_of(ED(two, 50, display = FALSE)),
    EDcomp = table_of(EDcomp(two, c(50, 50), display = FALSE)),
    falling_LL.3 = parameters(worms),
    LL.3u = parameters(assay(levelled, LL.3u(upper = 1))),
    LL.3 = parameters(assay(levelled, LL.3())),
    LL.4 = parameters(assay(levelled, LL.4()))
  )
}

of_table <- function(x, estimate) list(estimate = I(x[[estimate]]), se = I(x$SE))

# A known scale, and an offset.
known_parts <- function() {
  of_fit <- function(...) {
    fit <- survreg(..., data = survival::lung, control = tight_survreg)
    count <- length(coef(fit))
    list(coef = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit)))[1:count])),
         loglik = fit$loglik[2])
  }
  list(
    exponential = of_fit(Surv(time, status) ~ age + sex, dist = "exponential"),
    offset = of_fit(Surv(time, status) ~ sex + offset(-0.02 * age), dist = "lognormal"),
    both = of_fit(Surv(time, status) ~ sex + offset(-0.02 * age), scale = 0.7)
  )
}

# The chance of a normal birth weight by race and smoking, and what emmeans makes of it.
observed <- function() {
  births <- transform(birthwt, race = factor(race), smoke = factor(smoke), light = -lwt)
  fit <- glm(1 - low ~ light + smoke * race, binomial("probit"), births, control = tight_glm)
  at <- list(light = -120)
  shares <- regrid(emmeans(fit, ~ smoke | race, at = at))
  within <- contrast(shares, "revpairwise")
  # emtrends takes a forward difference, so it starts half a step back.
  slopes <- emtrends(fit, ~ race, "light", at = list(light = -120.025, smoke = "1"),
                     regrid = "response", delta.var = 0.05)
  list(
    shares = of_table(as.data.frame(shares), "prob"),
    cov = unname(vcov(shares)),
    within = of_table(as.data.frame(within), "estimate"),
    twice = of_table(as.data.frame(contrast(within, "revpairwise", by = NULL)), "estimate"),
    slopes = of_table(as.data.frame(slopes), "light.trend"),
    slope_pairs = of_table(as.data.frame(contrast(slopes, "revpairwise")), "estimate")
  )
}

# Random intercepts. A glmer has the threshold second, and is given in its units.
random_intercepts <- function() {
  of_glmer <- function(formula, data, link) {
    fit <- glmer(formula, data, binomial(link), nAGQ = 25,
                 control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9)))
    link <- fixef(fit)
    jacobian <- -diag(length(link))[-2, ] / link[2]
    jacobian[, 2] <- link[-2] / link[2]^2
    list(coef = I(unname(-link[-2] / link[2])),
         se = I(sqrt(diag(jacobian %*% as.matrix(vcov(fit)) %*% t(jacobian)))),
         sd = unname(getME(fit, "theta") / link[2]), loglik = as.numeric(logLik(fit)))
  }
  of_lmer <- function(formula, data) {
    fit <- suppressMessages(lmer(formula, data, REML = FALSE))
    list(coef = I(unname(fixef(fit))), se = I(sqrt(diag(as.matrix(vcov(fit))))),
         sd = unname(getME(fit, "theta") * sigma(fit)), loglik = as.numeric(logLik(fit)),
         effects = I(sort(ranef(fit)[[1]][, 1])))
  }
  herds <- cbpp[rep(seq_len(nrow(cbpp)), cbpp$size), ]
  herds$well <- sequence(cbpp$size) > herds$incidence
  herds$period <- as.numeric(herds$period)
  list(
    bacteria = of_glmer(y == "n" ~ week + relevel(trt, "drug") + (1 | ID), bacteria, "logit"),
    anger = of_glmer(r2 == "Y" ~ Anger + Gender + situ + (1 | id), VerbAgg, "probit"),
    herds = of_glmer(well ~ period + I(size / 10) + (1 | herd), herds, "cloglog"),
    sleep = of_lmer(Reaction ~ Days + (1 | Subject), sleepstudy),
    jaws = of_lmer(distance ~ age + I(Sex == "Male") + (1 | Subject), nlme::Orthodont),
    dyes = of_lmer(Yield ~ 1 + (1 | Batch), Dyestuff2)
  )
}

# A control function in two stages, for Mroz's married women.
two_stages <- function() {
  women <- read.csv("mroz.csv")
  first <- lm(nwifeinc ~ educ + age + exper + huseduc + motheduc, women)
  women$control <- resid(first)
  probit <- coef(glm(inlf ~ educ + age + nwifeinc + control + exper, binomial("probit"), women,
                     control = tight_glm))
  women$control <- resid(lm(nwifeinc ~ educ + age + huseduc + motheduc, women))
  tobit <- survreg(Surv(hours, hours > 0, type = "left") ~ educ + age + nwifeinc + control, women,
                   dist = "gaussian", control = tight_survreg)
  list(
    first = I(unname(coef(first))),
    partial_f = anova(lm(nwifeinc ~ educ + age + exper, women), first)$F[2],
    probit = I(unname(-probit[1:5] / probit[6])),
    tobit = I(unname(c(coef(tobit), log(tobit$scale))))
  )
}
