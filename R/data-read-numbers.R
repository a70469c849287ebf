# Numbers as people write them: with either decimal mark, thousands marks and a currency.

currency_codes <- c(
  "AED", "ARS", "AUD", "BDT", "BGN", "BRL", "CAD", "CHF", "CLP", "CNY", "COP", "CZK", "DKK", "EGP",
  "ETB", "EUR", "GBP", "GHS", "HKD", "HUF", "IDR", "ILS", "INR", "IRR", "ISK", "JPY", "KES", "KRW",
  "LKR", "MAD", "MXN", "MYR", "NGN", "NOK", "NPR", "NZD", "PEN", "PHP", "PKR", "PLN", "QAR", "RMB",
  "RON", "RUB", "SAR", "SEK", "SGD", "THB", "TRY", "TWD", "TZS", "UAH", "UGX", "USD", "VND", "ZAR"
)

# A code that runs into a whole number, as in CAD12, may be a label.
currency_pattern <- paste0(
  "(?:[A-Z]{0,2}\\p{Sc}|(?:", paste(currency_codes, collapse = "|"),
  "|[Ee]uros?|[Kk]r\\.?|S?Fr\\.|Rs\\.?|Rp|z\u0142|K\u010d)(?![0-9]+$))"
)

# Captures a sign, a currency, a sign, the digits, a sign, a currency and a closing bracket.
amount_pattern <- paste0(
  "^([-+(]?)\\h*(", currency_pattern, "?)\\h*([-(]?)",
  "([.,]?[0-9](?:[0-9.,'\u2019\\h]*[0-9])?[.,]?(?:[eE][-+]?[0-9]+)?)",
  "([-)]?)\\h*(", currency_pattern, "?)(\\)?)$"
)

not_finite <- "^[-+]?(Inf|inf|Infinity|NaN|nan)$"

is_number_text <- function(text) {
  grepl("^[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?$", text, perl = TRUE)
}

# Wider than what can be read, so that a column of "12%" is refused and does not become labels.
looks_like_number <- function(text) {
  parts <- amount_parts(sub("\\h*%$", "", text, perl = TRUE))
  fits <- fits_decimal_mark(parts$digits, ".") | fits_decimal_mark(parts$digits, ",")
  (fits & !is.na(parts$sign)) | grepl(not_finite, text, perl = TRUE)
}

# Brackets mean a loss only beside amounts that have none, or with decimals or a currency.
are_list_marks <- function(distinct) all(grepl("^(\\([0-9]+\\)|[0-9]+-)$", distinct, perl = TRUE))

# Digits that name something: as numbers they would lose their zeros, their E or their last digits,
# or merge. Months and hours, padded to two digits, are numbers, and so is 1e5.
are_ids <- function(distinct) {
  if (!all(grepl("^-?[0-9]+([eE][0-9]+)?$", distinct, perl = TRUE, useBytes = TRUE))) {
    return(FALSE)
  }
  values <- as.double(distinct)
  widths <- nchar(distinct)
  is_padded <- startsWith(distinct, "0") & widths > 2
  any(abs(values) >= 2^53) || anyDuplicated(values[values != 0 | !startsWith(distinct, "-")]) > 0 ||
    any(grepl("^[0-9]{2,}[eE]", distinct, perl = TRUE, useBytes = TRUE)) ||
    any(is_padded & (widths > 3 | all(widths == 3)))
}

other_mark <- function(mark) if (mark == ".") "," else "."

# East Asian digits and marks, and the typesetter's minus.
wide_characters <- intToUtf8(c(0xff10:0xff19, 0xff0e, 0xff0c, 0x2212))

# The `digits` with their marks, the `sign` (NA if it makes no sense) and the `currency`.
amount_parts <- function(text) {
  is_wide <- grepl("[^ -~]", text, perl = TRUE, useBytes = TRUE)
  text[is_wide] <- chartr(wide_characters, "0123456789.,-", text[is_wide])
  found <- regexpr(amount_pattern, text, perl = TRUE)
  starts <- attr(found, "capture.start")
  ends <- starts + attr(found, "capture.length") - 1L
  part <- function(...) {
    do.call(paste0, lapply(c(...), function(i) substring(text, starts[, i], ends[, i])))
  }
  sign <- c("", "", "-", "-")[match(part(1, 3, 5, 7), c("", "+", "-", "()"))]
  list(digits = part(4), sign = replace(sign, found < 0, NA), currency = part(2, 6))
}

# Groups are of three digits, or of two and a last of three as in India. None stands before
# an exponent: the mark of 2.325e-10 is a decimal one.
fits_decimal_mark <- function(digits, mark) {
  group <- paste0("['\u2019\\h", other_mark(mark), "]")
  whole <- paste0(
    "(?:[0-9]*|[1-9][0-9]{0,2}(", group, ")[0-9]{3}(?:\\1[0-9]{3})*(?![eE])",
    if (mark == ".") "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}(?![eE])", ")"
  )
  grepl(paste0("^", whole, "(?:[", mark, "][0-9]*)?(?:[eE][-+]?[0-9]+)?$"), digits, perl = TRUE)
}

# For each text its value, whether it `is_number`, and its currency. With the other decimal mark it
# would be another number (`is_ambiguous`), or none (`is_decisive`).
parse_numbers <- function(text, mark) {
  is_plain <- grepl(paste0("^[-+]?[0-9]+$|", not_finite), text, perl = TRUE)
  parts <- amount_parts(text[!is_plain])
  fits <- !is.na(parts$sign) & fits_decimal_mark(parts$digits, mark)
  fits_other <- fits_decimal_mark(parts$digits, other_mark(mark))
  digits <- chartr(mark, ".", gsub(paste0("[^-+eE0-9", mark, "]"), "", parts$digits, perl = TRUE))
  text[!is_plain] <- ifelse(fits, paste0(parts$sign, digits), NA)
  spread <- function(values, otherwise) replace(rep(otherwise, length(text)), !is_plain, values)
  is_grouped <- grepl(other_mark(mark), parts$digits, fixed = TRUE)
  list(
    values = utils::type.convert(text, as.is = TRUE, numerals = "allow.loss"),
    is_number = spread(fits, TRUE), currencies = spread(parts$currency, ""),
    is_ambiguous = spread(fits & fits_other & is_grouped, FALSE),
    is_decisive = spread(fits & !fits_other, FALSE)
  )
}

# Whether only other columns can tell that a mark separates thousands.
rests_on_decimal_mark <- function(numbers) any(numbers$is_ambiguous) && !any(numbers$is_decisive)

# The distinct texts of those columns that start like numbers.
number_like_texts <- function(table) {
  lapply(Filter(is.character, table), function(column) {
    distinct <- unique(column)
    distinct <- distinct[!is.na(distinct)]
    start <- trim_cells(utils::head(distinct, 1000))
    if (any(looks_like_number(start))) trim_cells(distinct)
  })
}

# The decimal `mark`, whether it `is_given`, and whether it `is_sure`: a mark before exactly three
# digits may also separate thousands. `cells` is a list of texts.
find_decimal_mark <- function(cells, usual, options) {
  if (!is.null(options$dec)) {
    return(list(mark = options$dec, is_given = TRUE, is_sure = TRUE))
  }
  cells <- as.character(unlist(cells, use.names = FALSE))
  parts <- amount_parts(unique(cells[grepl("[.,][0-9]", cells, perl = TRUE)]))
  digits <- parts$digits[!is.na(parts$sign)]
  fits <- lapply(c(usual, other_mark(usual)), fits_decimal_mark, digits = digits)
  has_usual <- any(fits[[1]] & !fits[[2]])
  has_other <- any(fits[[2]] & !fits[[1]])
  is_english <- usual == "." && !has_other &&
    any(parts$currency[!is.na(parts$sign)] %in% c("$", "\u00a3"))
  list(
    mark = if (has_other && !has_usual) other_mark(usual) else usual, is_given = FALSE,
    is_sure = xor(has_usual, has_other) || is_english
  )
}
