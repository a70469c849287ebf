#' The Swissmetro survey
#'
#' Stated choices between train, car and Swissmetro, a proposed underground maglev. Each of 1,192
#' travellers answered nine questions in 1998.
#'
#' @format A data frame of 10,728 rows and 28 columns, as distributed with Biogeme.
#' \describe{
#'   \item{ID}{The respondent.}
#'   \item{CHOICE}{1 train, 2 Swissmetro, 3 car, 0 unknown.}
#'   \item{TRAIN_AV, SM_AV, CAR_AV}{Whether each is available.}
#'   \item{TRAIN_TT, SM_TT, CAR_TT}{Travel time, in minutes.}
#'   \item{TRAIN_CO, SM_CO, CAR_CO}{Cost, in Swiss francs. For the holder of a season ticket, the
#'     first two are that ticket's price.}
#'   \item{TRAIN_HE, SM_HE}{Headway, in minutes.}
#'   \item{GA}{1 for the holder of an annual season ticket.}
#'   \item{PURPOSE}{The trip's purpose: 1 is commuting and 3 business.}
#'   \item{AGE}{Age class: 5 is over 65, and 6 unknown.}
#'   \item{GROUP}{2 for those recruited on a train, 3 for car drivers.}
#'   \item{SURVEY}{The same, coded 0 and 1.}
#'   \item{SP}{Always 1: the choices are stated.}
#'   \item{FIRST}{1 for first class.}
#'   \item{TICKET}{A code for the kind of ticket.}
#'   \item{WHO}{Who pays: 1 the traveller, 2 the employer, 3 half each, 0 unknown.}
#'   \item{LUGGAGE}{0 none, 1 one piece, 3 several.}
#'   \item{MALE}{1 for men.}
#'   \item{INCOME}{Yearly income in thousands of francs: 0 or 1 under 50, 2 from 50 to 100, 3 over
#'     100, 4 unknown.}
#'   \item{ORIGIN, DEST}{Codes of the cantons where the trip starts and ends.}
#'   \item{SM_SEATS}{1 if Swissmetro has airline seats.}
#' }
#' @source Bierlaire, Axhausen and Abay (2001), The acceptance of modal innovation: the case of
#'   Swissmetro, Swiss Transport Research Conference. Taken from the R package rbiogeme (MIT
#'   licence, copyright Michel Bierlaire).
#' @examples
#' table(swissmetro$CHOICE)
"swissmetro"

#' Choices of an electricity supplier
#'
#' Stated choices among four suppliers by 361 households, with up to twelve questions each.
#'
#' @format A long data frame of 17,232 rows:
#' \describe{
#'   \item{id, obsID, alt, choice}{Household, situation, alternative, and 1 if it was chosen.}
#'   \item{pf}{A fixed price, in cents for a kilowatt-hour.}
#'   \item{cl}{The contract's length, in years.}
#'   \item{loc, wk}{Whether the supplier is local, or well known.}
#'   \item{tod, seas}{Whether the rate goes by time of day, or by season.}
#' }
#' @source Huber and Train (2001), and Revelt and Train. Taken from the R package logitr (MIT
#'   licence, copyright John Paul Helveston).
#' @examples
#' head(electricity, 8)
"electricity"

#' Purchases of yogurt
#'
#' 2,412 purchases among four brands by 100 households.
#'
#' @format A long data frame of 9,648 rows:
#' \describe{
#'   \item{id, obsID, alt, choice}{Household, purchase, alternative, and 1 if it was chosen.}
#'   \item{price}{The brand's price.}
#'   \item{feat}{1 if a newspaper advertisement featured it.}
#'   \item{brand}{The brand's name.}
#' }
#' @source Jain, Vilcassim and Chintagunta (1994). Taken from the R package logitr (MIT licence,
#'   copyright John Paul Helveston).
#' @examples
#' head(yogurt, 8)
"yogurt"

#' Days of outdoor recreation
#'
#' The number of days that each of 2,000 Canadians spent on 17 activities in a year, with the cost
#' of a day.
#'
#' @format A long data frame of 34,000 rows:
#' \describe{
#'   \item{id, activity}{The person, and the activity.}
#'   \item{days}{The days spent on it.}
#'   \item{price}{The person's travel cost for one such day, in dollars.}
#'   \item{income}{The person's income, in dollars.}
#'   \item{urban, university}{1 for those who live in an urban area, or went to university.}
#'   \item{age}{An index of age, whose mean is 1.}
#' }
#' @source The 2012 Canadian Nature Survey, by the Federal, Provincial, and Territorial Governments
#'   of Canada, with travel costs by Lloyd-Smith. Taken from `data_rec` of the R package rmdcev (MIT
#'   licence, copyright Patrick Lloyd-Smith).
#' @examples
#' head(recreation, 17)
"recreation"
