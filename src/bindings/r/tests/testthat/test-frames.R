test_that("factors, dates, times and text come back as they went in", {
  data <- households()
  data$region <- factor(rep(c("West", "East"), 48), c("West", "East"))
  data$grade <- factor(rep(c("low", "mid", "high"), 32), c("low", "mid", "high"), ordered = TRUE)
  data$born <- as.Date("1950-01-01") + c(NA, 1:95) * 200
  data$seen <- as.POSIXct("2024-03-01 12:00:00", tz = "Europe/Oslo") + 1:96 * 3600
  data$town <- c("Troms\u00f8", NA, iconv("\u00c5l", "UTF-8", "latin1"))
  data$owns <- c(TRUE, FALSE, NA)
  kept <- c("id", "sex", "income", "region", "grade", "born", "seen", "town", "owns")
  fitted <- fit_quietly(spec_for(data))
  expect_equal(as.list(as.data.frame(fitted)[kept]), as.list(data[kept]))
  path <- rw_write(fitted, tempfile(fileext = ".parquet"))[1]
  expect_equal(as.list(as.data.frame(rw_open(path))[kept]), as.list(data[kept]))
})

test_that("haven's labels and missing values reach a Stata file", {
  skip_if_not_installed("haven")
  data <- households()
  codes <- c(Owned = 1, Rented = 2, Refused = haven::tagged_na("r"))
  data$tenure <- haven::labelled(rep(unname(codes), 32), codes, label = "Tenure")
  data$rooms <- haven::labelled_spss(rep(c(2, 3, 4, -9), 24), c(Unknown = -9), na_values = -9)
  fitted <- fit_quietly(spec_for(data))
  frame <- as.data.frame(fitted)
  expect_equal(attr(frame$tenure, "labels"), codes[1:2])
  expect_equal(attr(frame$tenure, "label"), "Tenure")
  is_known <- data$id %% 4 != 0
  rooms <- weighted.mean(unclass(data$rooms)[is_known], data$d[is_known])
  expect_equal(suppressWarnings(rw_estimate(fitted, mean = "rooms"))$estimate, rooms)
  stata <- haven::read_dta(suppressWarnings(rw_write(fitted, tempfile(fileext = ".dta")))[1])
  expect_equal(haven::na_tag(stata$tenure[1:3]), c(NA, NA, "r"))
  expect_equal(as.character(haven::as_factor(stata$tenure[1:3])), names(codes))
})

test_that("a factor of numbers is a category in a model", {
  data <- households()
  data$size <- factor(data$id %% 3 + 1)
  results <- rw_estimate(fit_quietly(spec_for(data)), regress = income ~ size)
  expect_equal(results$estimate, unname(coef(lm(income ~ size, data, weights = d))))
})

test_that("a data frame keeps its rule", {
  fitted <- fit_quietly(spec_for(households()))
  file <- rw_open(as.data.frame(fitted))
  expect_equal(file$rule$rscales, fitted$rule$rscales)
  expect_true(rw_check(file)$ok)
})

test_that("what has no place in a table is refused by name", {
  data <- households()
  data$visits <- as.list(1:96)
  expect_error(rw_fit(spec_for(data)), "`visits`", class = "repweights_input_error")
  data$visits <- "\xff"
  Encoding(data$visits) <- "UTF-8"
  expect_error(rw_fit(spec_for(data)), "row 1: `visits`", class = "repweights_input_error")
})

test_that("a level of NA, local times and units come back", {
  before <- Sys.getenv("TZ")
  on.exit(Sys.setenv(TZ = before))
  Sys.setenv(TZ = "Europe/Oslo")
  sample <- households()
  sample$answer <- addNA(factor(rep_len(c("a", NA), nrow(sample))))
  sample$seen <- as.POSIXct("2020-06-01 00:30")
  sample$stay <- as.difftime(1.5, units = "days")
  frame <- as.data.frame(fit_quietly(spec_for(sample)))
  expect_equal(as.integer(frame$answer), as.integer(sample$answer))
  expect_equal(format(frame$seen[1], "%F %R"), "2020-06-01 00:30")
  expect_equal(as.numeric(frame$stay[1]), 1.5)
})

test_that("an empty frame and a misspelt argument are refused", {
  expect_error(rw_fit(spec_for(households()[0, ])), "no rows", class = "repweights_input_error")
  fitted <- fit_quietly(spec_for(households()))
  expect_error(as.data.frame(fitted, tables = "persons"), "`tables`", class = "repweights_error")
  expect_equal(nrow(data.frame(fitted)), 96)
})
