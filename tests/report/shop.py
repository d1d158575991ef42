"""A shop whose means are known exactly. Its noise is common to all designs on a seed."""

import random

import nestopt

SPACE = nestopt.Space(
    {"staff": nestopt.Integer(1, 30), "music": nestopt.Choice(["on", "off"])},
    constraints=["staff <= 28 or music == 'on'"],
    derived={"wages": "10 * staff"},
)
TODAY = {"staff": 12, "music": "on"}
#: With 8 staff the wait is 7.5, and with 7 it is 8.57.
LIMITED = {
    "objective": "cost",
    "indifference": 2,
    "limits": [nestopt.Limit("wait <= 8", tolerance=0.3)],
    "baseline": TODAY,
    "budget": 300,
    "seed": 1,
}
TRADED = {"minimize": {"wages": 30, "wait": 3}, "baseline": TODAY, "budget": 150, "seed": 1}


async def shop(theta, seed):
    noise = random.Random(seed)
    cost = 10 * theta["staff"] + 3 * (theta["music"] == "on") + noise.gauss(0, 5)
    return {"cost": cost, "wait": 60 / theta["staff"] + noise.gauss(0, 0.1), "mood": "fine"}
