"""Statistics: how the replications of a design become the one number that a study cares about.

``items``      how the numbers of a replication, which may be a whole list, are held
``summaries``  the mean, the standard deviation, a quantile and the mean of a tail
``statistic``  arithmetic on those, and the pseudo-values that the race and the estimates read
``spelling``   which statistic an expression spells
``tuning``     the tuned settings
"""

from nestopt.problem.goals.statistics.items import Items, ListStore, Term
from nestopt.problem.goals.statistics.spelling import statistic_of
from nestopt.problem.goals.statistics.statistic import Statistic
from nestopt.problem.goals.statistics.summaries import Deviation, Mean, Quantile, Summary, TailMean

__all__ = [
    "Deviation",
    "Items",
    "ListStore",
    "Mean",
    "Quantile",
    "Statistic",
    "Summary",
    "TailMean",
    "Term",
    "statistic_of",
]
