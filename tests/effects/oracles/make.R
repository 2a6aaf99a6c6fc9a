# Simulates log abundances, and writes what limma and lme4 make of them.
# Run `Rscript make.R` in this folder. The files here are from R 4.2.2,
# limma 3.54.1 and lme4 1.1-31.
suppressMessages({library(limma); library(lme4)})
set.seed(1)
save <- function(x, name) write.table(x, name, sep = "\t", quote = FALSE, row.names = FALSE)

# 12 hosts with one to four samples each, and 60 features whose variances differ.
host <- rep(1:12, rep(c(2, 3, 4, 1), 3))
n <- length(host)
samples <- data.frame(
  host, treated = rbinom(n, 1, 0.5), age = round(rnorm(n), 2),
  weight = round(runif(n, 0.5, 2), 2)
)
sds <- sqrt(8 / rchisq(60, 8))
z <- sds * (matrix(rnorm(60 * 12), 60)[, host] + matrix(rnorm(60 * n), 60))
z <- round(z + outer(rep(c(2, 0), c(6, 54)), samples$treated), 2)
save(cbind(samples, t(z)), "samples.tsv")

design <- model.matrix(~ treated + age, samples)
weighted <- eBayes(lmFit(z, design, weights = samples$weight))
blocked <- lmFit(z, design, block = host, correlation = 0.4)
paired <- lmFit(z, model.matrix(~ treated + age + factor(host), samples))
save(signif(data.frame(
  estimate = weighted$coefficients[, "treated"],
  plain_error = weighted$sigma * weighted$stdev.unscaled[, "treated"],
  variance = weighted$sigma^2,
  posterior = weighted$s2.post,
  freedom = weighted$df.total,
  p = weighted$p.value[, "treated"],
  q = p.adjust(weighted$p.value[, "treated"], "BH"),
  blocked = blocked$coefficients[, "treated"],
  paired = paired$coefficients[, "treated"]
), 7), "limma.tsv")

# Uneven hosts, and then six cages of five, which are treated whole.
cage <- rep(1:6, each = 5)
mixed <- function(y, x, unit) {
  fit <- lmer(y ~ x + (1 | unit))
  parts <- as.data.frame(VarCorr(fit))$vcov
  c(coef(summary(fit))["x", 1:2], parts[1] / sum(parts))
}
found <- t(sapply(1:5, function(j) c(
  mixed(z[j, ], samples$treated, host), mixed(z[j, ] + 2 * cage %% 3, cage %% 2, cage)
)))
colnames(found) <- outer(c("estimate", "error", "correlation"), c("hosts", "cages"), paste, sep = "_")
save(signif(found, 7), "lme4.tsv")
