"""A week in an emergency department. All times are in minutes.

The day has eight periods of three hours, and ``staff`` gives the number of doctors in each.
Patients are seen in order of arrival, and a doctor finishes a treatment that runs into the next
period.
"""

import heapq
import math
import random

DAYS = 7
PERIOD = 180
# Arrivals an hour in each period of a normal day, from midnight on.
ARRIVALS = (3, 2, 6, 10, 9, 8, 8, 5)
# Now and then a bad night brings more arrivals in each hour before six in the morning.
CHANCE_OF_A_BAD_NIGHT = 0.06
EXTRA_ARRIVALS = (7, 7, 0, 0, 0, 0, 0, 0)
# The standard deviations of the logarithms of a day's demand and of a treatment's length.
DEMAND_SPREAD = 0.05
TREATMENT_SPREAD = 0.6
MEAN_TREATMENT = 30


def simulate(*, staff, demand, seed):
    """Give the wait of every patient in a week. A ``demand`` of 1.2 brings 20% more of them."""
    waits = []
    treatment_ends = []
    now = 0.0
    for arrival, treatment in patients(demand, random.Random(seed)):
        now = next_free_doctor(max(now, arrival), staff, treatment_ends)
        heapq.heappush(treatment_ends, now + treatment)
        waits.append(now - arrival)
    return {"waits": waits, "patients": len(waits)}


def patients(demand, chance):
    """Give each patient's time of arrival and length of treatment, which no rota changes."""
    log_median = math.log(MEAN_TREATMENT) - TREATMENT_SPREAD**2 / 2
    for day in range(DAYS):
        level = demand * chance.lognormvariate(0, DEMAND_SPREAD)
        is_bad_night = chance.random() < CHANCE_OF_A_BAD_NIGHT
        for period, usual in enumerate(ARRIVALS):
            per_minute = (level * usual + is_bad_night * EXTRA_ARRIVALS[period]) / 60
            start = (day * len(ARRIVALS) + period) * PERIOD
            arrival = start + chance.expovariate(per_minute)
            while arrival < start + PERIOD:
                yield arrival, chance.lognormvariate(log_median, TREATMENT_SPREAD)
                arrival += chance.expovariate(per_minute)


def next_free_doctor(now, staff, treatment_ends):
    """Give the first time from ``now`` on at which fewer doctors are busy than are on duty."""
    while True:
        while treatment_ends and treatment_ends[0] <= now:
            heapq.heappop(treatment_ends)
        period = int(now // PERIOD)
        if len(treatment_ends) < staff[period % len(staff)]:
            return now
        now = min(treatment_ends[0], (period + 1) * PERIOD)
