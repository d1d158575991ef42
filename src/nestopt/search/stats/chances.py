"""Exact bounds on a chance, which hold however often one looks (Robbins's mixture martingale).

Notation: K events in n replications, and a chance p that is to be ruled out.

The likelihood ratio against p, averaged over all chances below p, is

    B(K + 1, n − K + 1) · I_p(K + 1, n − K + 1) / (p^(K + 1) · (1 − p)^(n − K)),

where B is the beta function and I the regularised incomplete one. If the true chance is p or more,
this is a supermartingale. By Ville's inequality it then ever reaches 1/error with probability
``error`` at most.
"""

import math

from nestopt.search.stats import special

_BISECTIONS = 50


def log_critical_ratio(error: float) -> float:
    """Give the logarithm of the likelihood ratio that rules a chance out."""
    return -math.log(error)


def chance_bound(events: float, count: int, error: float) -> float:
    """Give an upper bound on the chance of what happened ``events`` times in ``count``."""
    low = events / max(1, count)
    high = 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        if is_ruled_out(middle, events, count, error):
            high = middle
        else:
            low = middle
    return high


def clean_replications(chance: float, error: float) -> int:
    """Give the fewest replications without an event that show a chance to be below ``chance``."""
    too_few = 0
    enough = 1
    while not is_ruled_out(chance, 0, enough, error):
        too_few = enough
        enough *= 2
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_ruled_out(chance, 0, middle, error):
            enough = middle
        else:
            too_few = middle
    return enough


def is_ruled_out(chance: float, events: float, count: int, error: float) -> bool:
    """Tell whether so few events show that the true chance is below ``chance``."""
    functions = special.load()
    a = events + 1
    b = count - events + 1
    mass_below = functions.betainc(a, b, chance)
    if mass_below <= 0:
        return False
    log_mixture = functions.betaln(a, b) + math.log(mass_below) - math.log(chance)
    log_likelihood = events * math.log(chance) + (count - events) * math.log1p(-chance)
    return bool(log_mixture - log_likelihood >= log_critical_ratio(error))
