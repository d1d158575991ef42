"""An (s, S) inventory policy: the mean cost of a period, under Poisson demand."""

import math
import random
from itertools import accumulate

from nestopt_worker import Infeasible, serve

WARM_UP, PERIODS = 100, 30
MEAN_DEMAND = 25
ORDER_COST, UNIT_COST, HOLDING_COST, BACKLOG_COST = 32, 3, 1, 5

# A demand of 100 or more has a probability below 1e-28.
DEMANDS = range(100)
CUMULATIVE = list(accumulate(MEAN_DEMAND**k / math.factorial(k) for k in DEMANDS))


def inventory(theta, seed):
    reorder_point, target = theta["s"], theta["S"]
    if reorder_point > target:
        raise Infeasible("s is above S")
    demands = random.Random(seed).choices(DEMANDS, cum_weights=CUMULATIVE, k=WARM_UP + PERIODS)

    level = target
    for demand in demands[:WARM_UP]:
        level = (target if level < reorder_point else level) - demand

    cost = orders = 0
    for demand in demands[WARM_UP:]:
        if level < reorder_point:
            cost += ORDER_COST + UNIT_COST * (target - level)
            orders += 1
            level = target
        level -= demand
        cost += HOLDING_COST * level if level > 0 else BACKLOG_COST * -level
    return {"value": cost / PERIODS, "orders": orders}


if __name__ == "__main__":
    serve(inventory, "inventory")
