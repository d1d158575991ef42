"""The two models. Each runs in workers of its own, such as `nestopt worker models.py:depot`."""

import heapq
import random
from typing import NamedTuple

import nestopt


@nestopt.named("depot")
def depot(*, vans: int, seed: int) -> float:
    """Give a week's cost of the vans, and of the couriers for the rounds that they cannot do."""
    draw = random.Random(seed)
    rounds = [max(0.0, draw.gauss(20, 4)) for _ in range(5)]
    return sum(100 * vans + 250 * max(0.0, today - vans) for today in rounds)


@nestopt.named("clinic")
def clinic(*, nurses: int, seed: int) -> float:
    """Give a day's cost of the nurses, and of the minutes for which 200 patients wait."""
    draw = random.Random(seed)
    free_at = [0.0] * nurses
    now = 0.0
    waited = 0.0
    for _ in range(200):
        now += draw.expovariate(1 / 2.5)
        start = max(now, heapq.heappop(free_at))
        heapq.heappush(free_at, start + draw.expovariate(1 / 15))
        waited += start - now
    return 300 * nurses + waited


class Model(NamedTuple):
    """What the service knows of a model. It never runs one itself."""

    space: nestopt.Space
    indifference: float


MODELS = {
    "depot": Model(nestopt.Space({"vans": nestopt.Integer(1, 40)}), indifference=100),
    "clinic": Model(nestopt.Space({"nurses": nestopt.Integer(1, 20)}), indifference=50),
}
