"""An emergency department: how to spread its doctors over the periods of a day.

Times are in minutes. Patients are seen in order of arrival, and a doctor finishes a treatment that
runs into the next period. Some days are busier than others, and one night in 17 is very busy, so
the mean wait of a day has a long tail.

A *rota* lists the doctors of 8 periods of three hours, 36 in all, or of 24 hours, 108 in all. A
theta holds it either as the list "staff", or as the variables "p0", "p1" and so on. It may also
name one of the ``DEMANDS`` under "demand".

The true values rest on days that no study uses. They are five times quicker if Numba is installed.
"""

import heapq
from functools import cache, lru_cache
from itertools import count, takewhile

import numpy as np

import nestopt

DAY = 1440
#: The usual arrivals per hour, in each period of three hours.
DEMANDS = {
    "normal": (3, 2, 6, 10, 9, 8, 8, 5),
    "flu": (3.6, 2.4, 7.2, 12, 10.8, 9.6, 9.6, 6),
    "night": (7, 5, 5, 8, 8, 8, 8, 7),
    "evening": (3, 2, 5, 8, 8, 11, 12, 7),
}
BAD_NIGHT_CHANCE = 0.06
BAD_NIGHT_RATES = (7, 7, 0, 0, 0, 0, 0, 0)
DAILY_SIGMA = 0.15
MEAN_TREATMENT = 30
TREATMENT_SIGMA = 0.6
REFERENCE_DAYS = 10_000

PERIODS = [f"p{number}" for number in range(8)]
SPACE = nestopt.Space(
    {name: nestopt.Integer(1, 10) for name in PERIODS},
    constraints=[f"{' + '.join(PERIODS)} == 36"],
)
SCENARIOS = {name: {"demand": name} for name in DEMANDS}
INDIFFERENCE = 0.5
TODAY = dict(zip(PERIODS, (4, 4, 4, 5, 5, 5, 5, 4), strict=True))
BEST_KNOWN = dict(zip(PERIODS, (3, 2, 4, 7, 6, 5, 6, 3), strict=True))


def rota_of(theta):
    """Give the rota that a theta holds, as a tuple."""
    if "staff" in theta:
        return tuple(theta["staff"])
    names = takewhile(theta.__contains__, (f"p{number}" for number in count()))
    return tuple(theta[name] for name in names)


def patients(seed, demand="normal"):
    """Give a row for each patient of one day, with the arrival time and the treatment time."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(sigma=DAILY_SIGMA) * np.array(DEMANDS[demand])
    if rng.random() < BAD_NIGHT_CHANCE:
        rates += BAD_NIGHT_RATES
    period = DAY / len(rates)
    periods = np.repeat(np.arange(len(rates)), rng.poisson(rates * period / 60))
    arrivals = np.sort(period * (periods + rng.random(len(periods))))
    factors = rng.lognormal(-(TREATMENT_SIGMA**2) / 2, TREATMENT_SIGMA, len(arrivals))
    return np.column_stack([arrivals, MEAN_TREATMENT * factors])


def waits(rota, day):
    """List how long each patient of a day waits. The rota starts again after midnight."""
    length = DAY / len(rota)
    # Numba reads the type of a list from its first item, and this one is removed at once.
    treatment_ends = [0.0]
    now = 0.0
    waited = []
    for arrival, treatment in day:
        now = max(now, arrival)
        while True:
            while treatment_ends and treatment_ends[0] <= now:
                heapq.heappop(treatment_ends)
            period = int(now // length)
            if len(treatment_ends) < rota[period % len(rota)]:
                break
            now = min(treatment_ends[0], (period + 1) * length)
        heapq.heappush(treatment_ends, now + treatment)
        waited.append(now - arrival)
    return waited


def simulate_each_patient(theta, seed):
    """Simulate one day, and also list every patient's wait under "waits"."""
    day = patients(seed, theta.get("demand", "normal"))
    waited = waits(rota_of(theta), day.tolist())
    total = sum(waited)
    return {"wait": total / len(waited), "total": total, "served": len(waited), "waits": waited}


def simulate(theta, seed):
    """Simulate one day, and give its mean wait, its total wait and its number of patients."""
    outputs = simulate_each_patient(theta, seed)
    del outputs["waits"]
    return outputs


def mean_wait(theta):
    """Give a rota's mean wait over 4,000 days that no study uses, to within about 3%."""
    return _mean_wait(rota_of(theta))


@cache
def _mean_wait(rota):
    return float(np.mean([day.mean() for day in reference_waits(rota, days=4000)]))


def reference_waits(rota, demand="normal", days=REFERENCE_DAYS):
    """Give an array of every patient's wait for each of some days that no study uses."""
    waits_of_a_day = _quickest_waits()
    return [waits_of_a_day(np.array(rota), day) for day in _reference_days(demand, days)]


@lru_cache(len(DEMANDS))
def _reference_days(demand, days):
    return [patients([1, number], demand) for number in range(days)]


@cache
def _quickest_waits():
    """Give ``waits`` as a function from arrays to an array, compiled if that is possible."""
    try:
        from numba import njit
    except ImportError:
        return lambda rota, day: np.array(waits(rota.tolist(), day.tolist()))
    compiled = njit(waits)
    return njit(lambda rota, day: np.array(compiled(rota, day)))
