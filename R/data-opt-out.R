# The rows of an opt-out, before there is a layout.

# `found` is a formula_listing().
without_opt_out <- function(view, found) {
  if (is.null(found$opt_out)) {
    return(view)
  }
  new_view(found$listing, keep_rows(view$frame, which(!row_values(found$is_opt_out, view))))
}

# A situation that `subset` has robbed of its chosen row would seem to have opted out.
check_chosen_rows_kept <- function(model, table, kept) {
  choice <- model$choice$answers[[1]]
  view <- new_view(
    model, take_columns(table, columns_in(c(model$situation, model$alternative, choice), model))
  )
  situation <- row_values(model$situation, view)
  lost <- setdiff(which(as_marks(row_values(choice, view)) == 1), kept)
  lost <- lost[situation[lost] %in% situation[kept]]
  is_opt_out <- row_values(opt_out_test(model$opt_out, model$alternative, model$codes), view)
  lost <- lost[!is_opt_out[lost]]
  if (length(lost)) {
    abort("choice",
      "`subset` drops the chosen {labelled_few('row', lost)}, but keeps others of the same
      situation.",
      i = "That would count as choosing `{model$opt_out}`. Drop those situations whole."
    )
  }
}
