# Writes the R files of the matrix readers' tests. All values are invented. Run it in this folder: Rscript make.R
stages <- c("young", "old")
wet <- matrix(c(0, 0.25, 4.5, 0.5), 2, dimnames = list(stages, stages))
dry <- matrix(c(0.1, 0.2, 1.5, 0.4), 2, dimnames = list(stages, stages))
years <- list(wet = wet, dry = dry)

saveRDS(wet, "single.rds")
saveRDS(years, "list.rds")
saveRDS(simplify2array(years), "array.rds")
saveRDS(aperm(simplify2array(years), c(3, 1, 2)), "array_years_first.rds")
saveRDS(sapply(c(years, list(again = wet)), c), "flattened.rds")
saveRDS(lapply(years, as.data.frame), "frames.rds")
saveRDS(data.frame(year = names(years), a11 = c(0, 0.1), a12 = c(4.5, 1.5), a21 = c(0.25, 0.2), a22 = c(0.5, 0.4)),
        "rows.rds")
counts <- matrix(c(0L, NA, 2L, 1L), 2)
saveRDS(list(plain = counts, named = structure(counts, dimnames = dimnames(wet))), "integers.rds")
start <- c(10, 20, 30, 40)
helper <- function(x) x
environment(helper) <- emptyenv()
save(years, wet, start, helper, file = "workspace.rda")

parts <- function(whole) {
  empty <- unname(whole * 0)
  survival <- sexual <- clonal <- empty
  survival[2, ] <- whole[2, ]
  sexual[1, 2] <- whole[1, 2]
  clonal[1, 1] <- whole[1, 1]
  list(matA = unname(whole), matU = survival, matF = sexual, matC = clonal)
}
undivided <- list(matA = unname(wet), matU = matrix(NA, 2, 2), matF = matrix(NA, 2, 2), matC = matrix(NA, 2, 2))
mat <- list(parts(wet), parts(dry), undivided)
classes <- data.frame(MatrixClassOrganized = "active", MatrixClassAuthor = stages)
metadata <- data.frame(SpeciesAccepted = c("Herba ficta", "Herba ficta", "Avis ficta"), MatrixStartYear = 2001:2003)
legacy <- list(metadata = metadata, matrixClass = rep(list(classes), 3), mat = mat, version = list(Version = "0"))
save(legacy, file = "database_legacy.rda")

setClass("CompadreMat", representation(matA = "matrix", matU = "matrix", matF = "matrix", matC = "matrix",
                                       matrixClass = "data.frame"))
setClass("CompadreDB", representation(data = "data.frame", version = "list"))
metadata$mat <- lapply(mat, function(one) do.call(new, c("CompadreMat", one, list(matrixClass = classes))))
database <- new("CompadreDB", data = metadata, version = list(Version = "0"))
save(database, file = "database.rda")
