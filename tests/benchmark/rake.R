# The rake job in R's survey package, which writes nothing: rake.R FOLDER REPLICATES
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(file.path(arguments[1], "sample.csv"))
totals <- read.csv(file.path(arguments[1], "counts.csv"))
drawn <- svydesign(~psu, strata = ~stratum, weights = ~d, data = data)
replicated <- as.svrepdesign(drawn, type = "subbootstrap", replicates = as.integer(arguments[2]))

# Nonresponse: each group's respondents take the whole group's weight, in every column.
all <- cbind(data$d, weights(replicated, "analysis"))
factors <- rowsum(all, data$rhg) / rowsum(all * data$responded, data$rhg)
kept <- data$responded == 1
all <- (all * factors[as.character(data$rhg), ])[kept, ]
adjusted <- svrepdesign(data = data[kept, ], weights = all[, 1], repweights = all[, -1], type = "bootstrap")

margins <- split(totals, totals$variable)
targets <- lapply(margins, function(own) setNames(own[c("level", "total")], c(own$variable[1], "Freq")))
raked <- rake(adjusted, lapply(names(margins), reformulate), targets, control = list(maxit = 100, epsilon = 1e-9))
