# A newsvendor: the mean profit of a day, over 30 days of Poisson demand that falls with the price.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(gsub("~+~", " ", script, fixed = TRUE)), "nestopt.R"))

unit_cost <- 4
salvage <- 1

newsvendor <- function(theta, seed) {
  stopifnot(theta$order >= 0)
  if (theta$price < unit_cost) nestopt_infeasible("the price is below the cost")
  set.seed(seed)
  demand <- qpois(runif(30), 400 * exp(-theta$price / 5))
  sold <- pmin(demand, theta$order)
  profit <- theta$price * sold + salvage * (theta$order - sold) - unit_cost * theta$order
  list(value = mean(profit), sold_out = mean(demand >= theta$order))
}

nestopt_serve(newsvendor, "newsvendor")
