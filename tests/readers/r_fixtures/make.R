# Writes the R files in this folder. Run it here: Rscript make.R (needs coda).
# The draws are made up, by the formulas of tests/readers/simulated.py, so that each value tells where it belongs.
library(coda)

draw <- 0:5
phi <- outer(draw, 1:4, function(d, t) t / 8 + d / 1024)
f <- outer(draw, 1:5, function(d, t) 1 + t / 4 + d / 512)
N <- array(0, c(6, 2, 5))
for (s in 1:2) N[, s, ] <- outer(draw, 1:5, function(d, t) 1000 * s + 10 * t + d)
mean.phi <- 0.5 + draw / 64

flat <- cbind(mean.phi, phi, f, matrix(N, 6))
colnames(flat) <- c("mean.phi", sprintf("phi[%d]", 1:4), sprintf("f[%d]", 1:5),
                    sprintf("N[%d,%d]", rep(1:2, 5), rep(1:5, each = 2)))
chains <- list(chain1 = flat[1:3, ], chain2 = flat[4:6, ])
samples <- mcmc.list(lapply(unname(chains), mcmc, start = 101))
arrays <- list(mean.phi = mean.phi, phi = phi, f = f, N = N)

saveRDS(samples, "mcmc_list.rds")
saveRDS(mcmc(flat), "mcmc.rds", compress = "bzip2")
saveRDS(flat, "matrix.rds", compress = "xz", version = 2)
saveRDS(list(samples = chains, summary = list(all.chains = summary(samples)$statistics)), "nimble.rds")
saveRDS(data.frame(flat), "data_frame.rds")
saveRDS(summary(samples)$statistics, "summary.rds")

by_chain <- array(flat, c(3, 2, ncol(flat)),
                  list(iterations = NULL, chains = c("chain:1", "chain:2"), parameters = colnames(flat)))
saveRDS(by_chain, "stan_array.rds")
extracted <- lapply(arrays, function(x) {
  x <- as.array(x)
  dimnames(x) <- setNames(vector("list", length(dim(x))), c("iterations", rep("", length(dim(x)) - 1)))
  x
})
saveRDS(extracted, "stan_extract.rds")

# Shaped like a jagsUI fit, whose model is a list of closures, in a workspace with other things.
model <- local({
  state <- new.env()
  list(iter = compiler::cmpfun(function() state$count), data = function(x = 1) x + 1)
})
out <- structure(list(sims.list = arrays, samples = samples, model = model, call = quote(jags(data, n.iter = 3)),
                      run.date = as.POSIXct("2020-01-01", tz = "UTC")), class = "jagsUI")
counts <- data.frame(day = as.Date("2020-03-01") + 0:1, site = factor(c("a", "b")), seen = c(3L, NA))
formula <- y ~ x
unnamed <- list(1, b = 2, 3)
save(out, counts, formula, unnamed, file = "jagsui.RData")
other <- samples
save(samples, other, file = "two_fits.RData")

yearly <- data.frame(year = 2001:2005, phi = c(phi[1, ], NA), f = f[1, ], young = N[1, 1, ], adult = N[1, 2, ])
saveRDS(yearly, "table.rds")
saveRDS(1:2000000000, "long_sequence.rds")
