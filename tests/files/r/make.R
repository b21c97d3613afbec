# Writes the files in this folder: run `Rscript make.R` here. They were made with R 4.2, phyloseq 1.42 and ape 5.7.
suppressMessages({library(phyloseq); library(ape)})

tree <- read.tree(text = "(((ASV_1:1,ASV_2:1):1,ASV_3:2):1,('007':2,Otu5:1.5):1.5);")
tree$tip.label[4] <- "007"
ids <- tree$tip.label
counts <- matrix(c(5L, 0L, 3L, 2L, 7L, 0L, 4L, 1L, 0L, 5L, 6L, 6L, 0L, 0L, 0L), 5,
                 dimnames = list(ids, c("gut", "skin", "001")))
taxa <- cbind(Kingdom = "Bacteria", Phylum = c("Firmicutes", "Firmicutes", "Bacteroidota", NA, "Chloroflexi"),
              Genus = c("Bacillus", NA, "Prevotella", NA, NA))
rownames(taxa) <- ids
samples <- data.frame(
  site = factor(c("Rivière", "lake", NA)), depth = c(1.5, NA, 3), visits = c(2L, NA, 1L),
  treated = c(TRUE, FALSE, NA), day = as.Date(c("2020-02-29", NA, "1999-12-31")),
  by = c(iconv("Müller", "UTF-8", "latin1"), "NA", NA), row.names = colnames(counts)
)
sequences <- setNames(paste0(strrep("ACGT", 9), c("AA", "AC", "AG", "AT", "CA")), ids)
otus <- otu_table(counts, taxa_are_rows = TRUE)
ps <- phyloseq(otus, tree, tax_table(taxa), sample_data(samples), Biostrings::DNAStringSet(sequences))

saveRDS(ps, "phyloseq.rds")
saveRDS(ps, "version_2.rds", version = 2, compress = "bzip2")
connection <- gzfile("ascii.rds", "wb"); saveRDS(ps, connection, ascii = TRUE); close(connection)
connection <- gzfile("native.rds", "wb"); invisible(serialize(ps, connection, xdr = FALSE)); close(connection)
turned <- phyloseq(t(otus), tree, tax_table(taxa), sample_data(samples))
save(turned, file = "taxa_in_columns.RData", compress = "xz")
saveRDS(phyloseq(otus, sample_data(samples)), "no_tree.rds")
saveRDS(phyloseq(otus, tree), "tree_and_table.rds")
rare <- prune_samples(c("gut", "skin"), turned)
save(turned, rare, file = "two_studies.RData")

saveRDS(reorder(tree, "postorder"), "phylo.rds")
saveRDS(.compressTipLabel(c(tree, compute.brlen(tree, 2))), "multiphylo.rds")
seqtab <- t(counts)
colnames(seqtab) <- unname(sequences)
saveRDS(seqtab, "seqtab.rds")
saveRDS(as.data.frame(counts), "frame.rds")
saveRDS(data.frame(feature = ids, counts, row.names = NULL, check.names = FALSE), "frame_with_ids.rds")
saveRDS(`rownames<-`(counts * 1, 99998:100002), "numbered.rds")
saveRDS(unname(counts), "no_names.rds")
saveRDS(list(tree = tree, counts = counts, samples = samples), "list.rds")
saveRDS(1:1e9, "long_range.rds")

# A workspace, with code that would leave a file behind if it were run.
compiled <- compiler::cmpfun(function(x) for (i in seq_len(x)) file.create("was_run"))
delayedAssign("promised", file.create("was_run"))
model <- lm(depth ~ visits, samples)
places <- c(.BaseNamespaceEnv, as.environment("package:stats"), asNamespace("ape"))
save(compiled, promised, model, places, tree, seqtab, taxa, samples, file = "workspace.RData", eval.promises = FALSE)
