"""In which of 3,628,800 orders should one machine do ten jobs of random length?

Each hour until a job is done costs money. For that cost the best order is known (Smith's rule:
highest cost per hour of work first), so the answer can be checked. Give the model due dates or
set-up times and no rule is known, but the search goes just the same.
"""

import random

import nestopt

# The mean hours of work, and the cost of each hour until the job is done.
JOBS = {
    "axle": (4, 3),
    "bracket": (1, 2),
    "casing": (7, 2),
    "drum": (3, 8),
    "elbow": (2, 1),
    "flange": (5, 6),
    "gear": (6, 9),
    "hub": (2, 7),
    "impeller": (8, 3),
    "jig": (3, 3),
}


def cost(order, hours):
    clock = total = 0
    for job in order:
        clock += hours[job]
        total += clock * JOBS[job][1]
    return total


def workshop(theta, seed):
    # Drawn in a fixed order, so that one seed is the same day's work under every schedule.
    draw = random.Random(seed)
    hours = {job: draw.gammavariate(25, mean / 25) for job, (mean, _) in JOBS.items()}
    return cost(theta["order"], hours)


def true_cost(order):
    return cost(order, {job: mean for job, (mean, _) in JOBS.items()})


if __name__ == "__main__":
    space = nestopt.Space({"order": nestopt.Permutation(list(JOBS))})
    result = nestopt.minimize_sync(workshop, space, indifference=3, budget=3000, seed=1)
    print(result)
    smith = sorted(JOBS, key=lambda job: JOBS[job][0] / JOBS[job][1])
    print(f"True cost: {true_cost(result.best['order'])}. The least possible: {true_cost(smith)}.")
