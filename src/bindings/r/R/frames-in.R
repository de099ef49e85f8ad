# A data frame as bare vectors, with JSON for their categories and labels. src/rust reads it.

# Stata's and SAS's .a to .z follow this code, as they do in a .dta file.
code_before_letters <- 2147483621

frame_to_rust <- function(frame, name) {
  if (ncol(frame) == 0) {
    refuse(sprintf("%s has no columns", name), "give the whole table")
  }
  columns <- Map(column_to_rust, as.list(frame), names(frame), name)
  rule <- attr(frame, "repweights", exact = TRUE)
  description <- list(
    fields = unname(lapply(columns, function(column) column$field)),
    metadata = as_object(if (!is.null(rule)) list(repweights = rule))
  )
  list(unname(lapply(columns, function(column) column$values)), as_json(description))
}

column_to_rust <- function(values, name, table) {
  if (is.factor(values)) {
    # The level that addNA() makes is a category, and no missing value.
    attr(values, "levels")[is.na(levels(values))] <- "<NA>"
  }
  field <- list(name = name, metadata = labels_of(values))
  if (inherits(values, "POSIXt")) {
    values <- as.POSIXct(values)
    field[c("kind", "zone")] <- list("time", zone_of(values))
    values <- as.double(values)
  } else if (inherits(values, "Date")) {
    field$kind <- "date"
    values <- as.double(values)
  } else if (inherits(values, "difftime")) {
    field$metadata$time_unit <- "seconds"
    field$metadata$shown_in <- if (inherits(values, "hms")) "hms" else units(values)
    values <- as.double(values, units = "secs")
  } else if (inherits(values, c("factor", "integer64"))) {
    values <- as.character(values)
  } else if (!is_plain_vector(values)) {
    message <- sprintf("%s: `%s` is not a vector of numbers, text or dates", table, name)
    refuse(message, "convert it, or leave it out")
  }
  column <- with_letters(list(values = values, field = field))
  if (is.character(column$values)) {
    column$values <- as_utf8(column$values, name, table)
  }
  column$field$metadata <- as_object(column$field$metadata)
  column
}

# Times without a zone of their own are in the computer's.
zone_of <- function(times) {
  zones <- c(attr(times, "tzone")[1], Sys.getenv("TZ"))
  known_zone(if (any(nzchar(zones))) zones[nzchar(zones)][1] else suppressWarnings(Sys.timezone()))
}

is_plain_vector <- function(values) {
  typeof(values) %in% c("logical", "integer", "double", "character") && NCOL(values) == 1
}

as_utf8 <- function(texts, name, table) {
  if (length(texts) == 0) {
    return(texts)
  }
  is_unmarked <- Encoding(texts) %in% c("unknown", "bytes")
  is_broken <- !validUTF8(texts) & (!is_unmarked | l10n_info()[["UTF-8"]])
  is_broken <- is_broken & Encoding(texts) != "latin1"
  if (any(is_broken)) {
    message <- sprintf("%s, row %d: `%s` is not valid text", table, which(is_broken)[1], name)
    refuse(message, "read the data with its encoding, or convert it with iconv()")
  }
  # In the C locale, R would spell out the bytes of text that is UTF-8 already.
  Encoding(texts)[is_unmarked & validUTF8(texts)] <- "UTF-8"
  enc2utf8(texts)
}

as_codes <- function(values) {
  if (is.character(values)) enc2utf8(values) else sprintf("%.15g", letters_as_codes(values))
}

labels_of <- function(values) {
  stored <- function(name) attr(values, name, exact = TRUE)
  metadata <- list()
  if (is.character(stored("label")) && length(stored("label")) == 1) {
    metadata$label <- stored("label")
  }
  if (is.factor(values)) {
    metadata$categories <- as_json(as.list(levels(values)))
    metadata$category_order <- if (is.ordered(values)) metadata$categories
  } else if (length(names(stored("labels"))) > 0) {
    texts <- stats::setNames(as.list(names(stored("labels"))), as_codes(stored("labels")))
    metadata$value_labels <- as_json(texts[!duplicated(names(texts))])
  }
  if (!is.null(stored("na_values"))) {
    metadata$missing_values <- as_json(as.list(as_codes(stored("na_values"))))
  }
  if (!is.null(stored("na_range"))) {
    metadata$missing_range <- as_json(plain(stored("na_range"), "na_range"))
  }
  metadata
}

# haven keeps the letter of a tagged NA in the fifth byte of the number.
letters_as_codes <- function(values) {
  values <- as.vector(unclass(values))
  gaps <- if (is.double(values)) which(is.na(values))
  if (length(gaps) == 0) {
    return(values)
  }
  bytes <- writeBin(values[gaps], raw(), endian = "little")
  letter <- match(as.integer(bytes[seq(5, length(bytes), by = 8)]), c(97:122, 65:90))
  values[gaps] <- code_before_letters + 1 + (letter - 1) %% 26
  values
}

with_letters <- function(column) {
  values <- unclass(column$values)
  if (is.double(values) && is.null(column$field$kind) && anyNA(values)) {
    coded <- letters_as_codes(values)
    if (sum(is.na(coded)) < sum(is.na(values)) && is.null(column$field$metadata$missing_range)) {
      column$field$metadata$missing_range <- as_json(code_before_letters + c(1, 26))
      values <- coded
    }
  }
  column$values <- values
  column
}
