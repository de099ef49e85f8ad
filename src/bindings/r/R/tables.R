# What a fit and an open file have in common: tables with replicate weights.

new_tables <- function(handle, progress, class) {
  x <- structure(list(handle = handle, progress = progress), class = c(class, "rw_tables"))
  answer <- ask(x, "tables")
  x$tables <- names(answer$tables)
  x$rows <- vapply(answer$tables, function(table) as.double(table$records), double(1))
  x$rules <- lapply(answer$tables, function(table) {
    structure(simplified(table$rule), json = as_json(table$rule))
  })
  x$rule <- x$rules[["input"]]
  x$warnings <- warn(answer$warnings)
  x
}

# Lists of names or numbers become vectors.
simplified <- function(value) {
  if (!is.list(value) || length(value) == 0) {
    return(value)
  }
  is_vector <- is.null(names(value)) && all(lengths(value) == 1) && !any(sapply(value, is.list))
  if (is_vector) unlist(value) else lapply(value, simplified)
}

handle_of <- function(x) {
  if (!inherits(x, "rw_tables")) {
    refuse("this is neither a fit nor an open file", "give the result of rw_fit() or rw_open()")
  }
  if (!.Call(c_is_alive, x$handle)) {
    help <- "keep it with rw_write(), and load it with rw_open()"
    refuse("a fit or an open file does not outlive its R session", help)
  }
  x$handle
}

ask <- function(x, ask, ...) {
  handle <- handle_of(x)
  request <- as_json(list(ask = ask, ...))
  answer <- with_progress(x$progress, function(tick) .Call(c_ask, handle, request, tick))
  jsonlite::parse_json(answer)
}

table_of <- function(x, table) {
  handle_of(x)
  if (!check_text(table, "table") %in% x$tables) {
    help <- paste("the tables are", paste(x$tables, collapse = ", "))
    refuse(sprintf("there is no table `%s`", table), help)
  }
  table
}

# The generic fixes the name of `row.names`.
as.data.frame.rw_tables <- function(x, row.names = NULL, # nolint: object_name_linter.
                                    optional = FALSE, ..., table = "input") {
  if (!is.null(row.names)) {
    refuse("`row.names` cannot be set", "to choose a table, write table = \"its name\"")
  }
  # data.frame() passes these to every method.
  unknown <- setdiff(names(list(...)), c("stringsAsFactors", "check.names", "fix.empty.names"))
  if (length(unknown) > 0) {
    message <- sprintf("there is no argument `%s`", unknown[1])
    refuse(message, "to choose a table, write table = \"its name\"")
  }
  table <- table_of(x, table)
  frame_from_rust(with_progress(x$progress, function(tick) .Call(c_collect, x$handle, table, tick)))
}

rw_write <- function(x, path = NULL) {
  answer <- ask(x, "write", path = if (!is.null(path)) full_path(path, "path"))
  warn(answer$warnings, x$warnings)
  invisible(unlist(answer$files))
}

rw_declare <- function(x, package, table = "input") {
  package <- check_text(package, "package")
  answer <- ask(x, "declare", table = table_of(x, table), package = package)
  warn(answer$warnings, x$warnings)
  structure(answer$code, class = "rw_text")
}

print.rw_text <- function(x, ...) {
  cat(x)
  invisible(x)
}

print_lines <- function(title, lines) {
  writeLines(c(title, strwrap(lines, indent = 2, exdent = 4)))
}
