# The peers of discfdr. Usage: Rscript peers.R PEER TABLE.csv...
# Columns are named a.BLOCK.I or b.BLOCK.I; for dss and arcsine_shares, their totals follow in the same order.
# For voom_with_depths, the first row holds the samples' true depths.
# For ql and voom, a file TABLE.csv.design may give the design matrix instead. Its tested columns are named tested.I.
# For voom_with_subjects, that file has the column subject too.
# IHW takes the columns pvalue and reads, and gives adjusted p-values.
# Writes TABLE.csv.out with the p-values, and prints the seconds that each analysis took.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(switch(arguments[1], dss = "DSS", ihw = , ihw_adaptive = "IHW", "edgeR"), character.only = TRUE))

design_of <- function(counts) {
  parts <- strsplit(colnames(counts), ".", fixed = TRUE)
  group <- factor(sapply(parts, `[`, 1))
  block <- factor(sapply(parts, `[`, 2))
  if (nlevels(block) > 1) model.matrix(~ block + group) else model.matrix(~ group)
}

tested_in <- function(design) {
  named <- which(startsWith(colnames(design), "tested."))
  if (length(named) > 0) named else ncol(design)
}

ql <- function(counts, design = design_of(counts)) {
  data <- estimateDisp(calcNormFactors(DGEList(counts)), design)
  glmQLFTest(glmQLFit(data, design), coef = tested_in(design))$table$PValue
}

ql_filtered <- function(counts) {
  kept <- filterByExpr(counts, design_of(counts))
  pvalue <- rep(1, nrow(counts))
  pvalue[!kept] <- NA
  if (sum(kept) > 1) pvalue[kept] <- ql(counts[kept, ])
  pvalue
}

logit_shares <- function(counts) {
  shares <- t(t(counts + 0.5) / colSums(counts + 0.5))
  design <- design_of(counts)
  eBayes(lmFit(qlogis(shares), design), robust = TRUE)$p.value[, ncol(design)]
}

voom <- function(counts, design = design_of(counts)) {
  fit <- eBayes(lmFit(limma::voom(calcNormFactors(DGEList(counts)), design), design))
  tested <- tested_in(design)
  if (length(tested) == 1) fit$p.value[, tested] else fit[, tested]$F.p.value
}

voom_with_subjects <- function(counts, design) {
  subject <- design[, "subject"]
  design <- design[, colnames(design) != "subject"]
  data <- calcNormFactors(DGEList(counts))
  # It warns of every gene for which the mixed model does not converge.
  correlation <- suppressWarnings(duplicateCorrelation(limma::voom(data, design), design, block = subject))$consensus
  weighted <- limma::voom(data, design, block = subject, correlation = correlation)
  eBayes(lmFit(weighted, design, block = subject, correlation = correlation))$p.value[, tested_in(design)]
}

voom_with_depths <- function(rows) {
  counts <- rows[-1, ]
  design <- design_of(counts)
  sizes <- rows[1, ] / sum(rows[1, ]) * sum(counts)
  eBayes(lmFit(limma::voom(counts, design, lib.size = sizes), design))$p.value[, ncol(design)]
}

arcsine_shares <- function(counts) {
  n <- ncol(counts) / 2
  shares <- counts[, 1:n] / counts[, n + 1:n]
  design <- design_of(shares)
  # limma warns of every table in which a site has no reads in some block.
  suppressWarnings(eBayes(lmFit(asin(sqrt(shares)), design)))$p.value[, ncol(design)]
}

dss <- function(counts) {
  n <- ncol(counts) / 2
  names <- colnames(counts)[1:n]
  samples <- lapply(1:n, function(i) data.frame(chr = "1", pos = 1000L * seq_len(nrow(counts)), N = counts[, n + i], X = counts[, i]))
  data <- makeBSseqData(samples, names)
  capture.output(result <- DMLtest(data, names[startsWith(names, "a")], names[startsWith(names, "b")], ncores = 1))
  result$pval[match(seq_len(nrow(counts)), result$pos / 1000)]
}

ihw <- function(rows, adaptive = FALSE) {
  adj_pvalues(suppressMessages(IHW::ihw(rows[, "pvalue"], rows[, "reads"], 0.05, null_proportion = adaptive)))
}

ihw_adaptive <- function(rows) ihw(rows, TRUE)

for (path in arguments[-1]) {
  files <- Filter(file.exists, c(path, paste0(path, ".design")))
  matrices <- lapply(files, function(file) as.matrix(read.csv(file)))
  seconds <- system.time(pvalue <- do.call(arguments[1], matrices))[["elapsed"]]
  write.csv(data.frame(pvalue = pvalue), paste0(path, ".out"), row.names = FALSE)
  cat(seconds, "\n")
}
