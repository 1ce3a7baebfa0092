# edgeR's classic pipeline, as the peer of negbinom. Usage: Rscript edger.R N_FIRST_GROUP COUNTS.csv...
# Writes COUNTS.csv.edger with the p-values, and prints the seconds that each analysis took.
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
for (path in arguments[-1]) {
  counts <- as.matrix(read.csv(path))
  group <- factor(seq_len(ncol(counts)) > as.integer(arguments[1]))
  seconds <- system.time({
    fit <- suppressMessages(estimateDisp(calcNormFactors(DGEList(counts, group = group))))
    result <- exactTest(fit)
  })[["elapsed"]]
  write.csv(data.frame(pvalue = result$table$PValue), paste0(path, ".edger"), row.names = FALSE)
  cat(seconds, "\n")
}
