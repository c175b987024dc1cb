# Writes coda.csv, what R's coda makes of simulated_chains.csv. Run it in this folder: Rscript coda.R
library(coda)
chains <- mcmc(read.csv("simulated_chains.csv"))
heidel <- heidel.diag(chains)
colnames(heidel) <- c("stationary", "start", "p_value", "accurate", "mean", "half_width")
raftery <- raftery.diag(chains)$resmatrix
median <- raftery.diag(chains, q = 0.5, r = 0.02)$resmatrix
write.csv(cbind(z = geweke.diag(chains)$z, unclass(heidel), burn_in = raftery[, "M"], total = raftery[, "N"],
                independent = raftery[, "Nmin"], median_burn_in = median[, "M"], median_total = median[, "N"]), "coda.csv")
