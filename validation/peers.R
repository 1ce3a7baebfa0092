# The peers of discfdr. Usage: Rscript peers.R ql|voom|dss TABLE.csv...
# Columns are named a.BLOCK.I or b.BLOCK.I; for dss, their totals follow in the same order.
# Writes TABLE.csv.out with the p-values, and prints the seconds that each analysis took.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(c(ql = "edgeR", voom = "edgeR", dss = "DSS")[[arguments[1]]], character.only = TRUE))

design_of <- function(counts) {
  parts <- strsplit(colnames(counts), ".", fixed = TRUE)
  group <- factor(sapply(parts, `[`, 1))
  block <- factor(sapply(parts, `[`, 2))
  if (nlevels(block) > 1) model.matrix(~ block + group) else model.matrix(~ group)
}

ql <- function(counts) {
  design <- design_of(counts)
  data <- estimateDisp(calcNormFactors(DGEList(counts)), design)
  glmQLFTest(glmQLFit(data, design))$table$PValue
}

voom <- function(counts) {
  design <- design_of(counts)
  eBayes(lmFit(limma::voom(calcNormFactors(DGEList(counts)), design), design))$p.value[, ncol(design)]
}

dss <- function(counts) {
  n <- ncol(counts) / 2
  names <- colnames(counts)[1:n]
  samples <- lapply(1:n, function(i) data.frame(chr = "1", pos = 1000L * seq_len(nrow(counts)), N = counts[, n + i], X = counts[, i]))
  data <- makeBSseqData(samples, names)
  capture.output(result <- DMLtest(data, names[startsWith(names, "a")], names[startsWith(names, "b")], ncores = 1))
  result$pval[match(seq_len(nrow(counts)), result$pos / 1000)]
}

for (path in arguments[-1]) {
  counts <- as.matrix(read.csv(path))
  seconds <- system.time(pvalue <- match.fun(arguments[1])(counts))[["elapsed"]]
  write.csv(data.frame(pvalue = pvalue), paste0(path, ".out"), row.names = FALSE)
  cat(seconds, "\n")
}
