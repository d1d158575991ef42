"""The conventional thresholds of statistics, which every part of the search shares."""

#: A difference of this many standard errors is clear, and an error of this many is plausible.
CLEARLY = 2
#: The most extreme of many estimates is often this many standard errors out by chance alone.
OUTSTANDING = 3
#: A prior on a variance needs this many degrees of freedom to have a finite mean.
LEAST_FREEDOM = 3
#: What "likely" means, for a design to meet its limits and for a forecast to be enough. It is the
#: power for which experiments are usually planned.
LIKELY = 0.8
