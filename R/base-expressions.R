# Tools for R expressions. A model stores `.data$x`, `.env$x` and `draw("x")` as single symbols with
# those prefixes, so that all.vars() finds every name whose role matters.

prefixed <- function(prefix, name) as.name(paste0(prefix, name))

# Of those in a list of expressions that are names. as.character() would add backticks.
symbol_names <- function(expressions) vapply(Filter(is.name, expressions), as.character, "")

is_call_to <- function(expr, names) {
  is.call(expr) && is.name(expr[[1]]) && as.character(expr[[1]]) %in% names
}

strip_parentheses <- function(expr) {
  while (is_call_to(expr, "(")) {
    expr <- expr[[2]]
  }
  expr
}

# A list of `terms` and `signs`. A long sum nests too deeply to be walked by recursion.
split_sum <- function(expr) .Call(C_split_sum, expr)

join_sum <- function(terms, signs = rep(1, length(terms))) {
  total <- if (length(terms)) terms[[1]] else 0
  for (i in seq_along(terms)[-1]) {
    total <- call(if (signs[i] > 0) "+" else "-", total, terms[[i]])
  }
  total
}

factors_of <- function(expr) .Call(C_split_products, list(expr))$factors

join_product <- function(factors) Reduce(function(a, b) call("*", a, b), factors) %||% 1

# Applies `visit` to each call from the outside in. It returns a replacement, or NULL to go inside.
rewrite_calls <- function(expr, visit) {
  if (!is.call(expr)) {
    return(expr)
  }
  sum <- split_sum(expr)
  if (length(sum$terms) > 1) {
    return(join_sum(lapply(sum$terms, rewrite_calls, visit), sum$signs))
  }
  replacement <- visit(expr)
  if (!is.null(replacement)) {
    return(replacement)
  }
  for (i in seq_along(expr)[-1]) {
    if (is.call(expr[[i]])) expr[[i]] <- rewrite_calls(expr[[i]], visit)
  }
  expr
}

replace_names <- function(expr, replacements) do.call(substitute, list(expr, replacements))

# The names that an expression looks up: not fields after `$`, a function's own arguments, or the
# contrasts in `C(f, sum)`.
names_in <- function(expr) {
  if (!any(c("$", "@", "::", "function", "C") %in% all.names(expr))) {
    return(all.vars(expr))
  }
  all.vars(rewrite_calls(expr, function(call) {
    if (is_call_to(call, "function")) {
      free <- setdiff(names_in(call[[3]]), names(call[[2]]))
      as.call(lapply(c("c", free), as.name))
    } else if (is_call_to(call, c("$", "@")) || names_contrasts(call)) {
      as.call(lapply(c("c", names_in(call[[2]])), as.name))
    } else if (is_call_to(call, "::")) {
      0
    }
  }))
}

names_contrasts <- function(call) {
  called_name(call) == "C" && length(call) > 2 && is.name(call[[3]]) &&
    grepl("^(contr\\..+|sum|helmert|poly|treatment|SAS)$", as.character(call[[3]]))
}

# As the user wrote it.
show_expression <- function(expr, width = 70) {
  text <- paste(trimws(deparse(expr, width.cutoff = 500L, nlines = 4L)), collapse = " ")
  text <- gsub("`\\.draw\\$situation\\$([^`]*)`", "draw(\"\\1\", level = \"situation\")", text)
  text <- gsub("`\\.draw\\$([^`]*)`", "draw(\"\\1\")", text)
  text <- gsub("`(\\.(data|env)\\$[^`]*)`", "\\1", text)
  if (nchar(text) > width) paste0(substr(text, 1, width - 3), "...") else text
}

# The same without the pronoun, which a formula's columns all have.
show_data <- function(expr) {
  if (is_call_to(expr, ".combination")) {
    expr <- Reduce(function(a, b) call(":", a, b), as.list(expr)[-1])
  }
  gsub(".data$", "", show_expression(expr), fixed = TRUE)
}

# What one of the compiler's own calls stands for.
written_expression <- function(expr) {
  if (is_call_to(expr, ".reciprocal")) {
    return(call("/", 1, expr[[2]]))
  }
  if (is_call_to(expr, c(".contrast", ".is_level"))) expr[[2]] else expr
}

expression_key <- function(expr) {
  if (is.name(expr)) {
    return(as.character(expr))
  }
  key <- paste(
    deparse(expr, 500L, backtick = TRUE, control = c("digits17", "niceNames")),
    collapse = ""
  )
  if (nchar(key, "bytes") > 5000) sprintf("%.0f", .Call(C_hash_strings, key)) else key
}

check_expression_size <- function(expr) {
  level <- list(expr)
  depth <- 0
  while (length(level)) {
    check_limit(depth <- depth + 1, "depth", "or more levels of nesting in one expression")
    level <- unlist(lapply(level, function(call) {
      terms <- split_sum(call)$terms
      check_limit(length(terms), "terms", "terms in one sum")
      Filter(is.call, if (length(terms) > 1) terms else as.list(call)[-1])
    }))
  }
}

# The arguments by name, all of which must be given.
call_arguments <- function(expr, signature) {
  given <- tryCatch(as.list(match.call(signature, expr))[-1], error = function(e) NULL)
  wanted <- names(formals(signature))
  if (!setequal(names(given), wanted)) {
    abort(
      "expression",
      "`{show_expression(expr)}` must have the form
      `{show_expression(expr[[1]])}({paste(wanted, collapse = ', ')})` here."
    )
  }
  given[wanted]
}

called_name <- function(call) {
  head <- call[[1]]
  if (is_call_to(head, "::")) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

function_name <- function(head) {
  if (is_call_to(head, "::") && as.character(head[[2]]) %in% c("base", "stats")) {
    head <- head[[3]]
  }
  if (is.name(head)) as.character(head) else show_expression(head)
}
