"""The exact answer for the clinic: in a Jackson network, each station is an M/M/c queue.

Run this file to list the best ways to staff it.
"""

import itertools
import math
import tomllib
from pathlib import Path

import numpy as np
from clinic import ARRIVAL_RATE, ROUTING, SERVICE_RATES, STATIONS

from nestopt import Integer, Space


def minutes_in_clinic(theta):
    """Give a patient's mean stay in the steady state."""
    outside = [ARRIVAL_RATE, 0, 0, 0]
    flows = np.linalg.solve(np.eye(len(STATIONS)) - np.transpose(ROUTING), outside)
    loads = flows / SERVICE_RATES
    patients = sum(map(mean_present, loads, [theta[station] for station in STATIONS]))
    return float(60 * patients / ARRIVAL_RATE)


def mean_present(load, servers):
    """Give the mean number in an M/M/c queue, by Erlang's delay formula."""
    if load >= servers:
        return math.inf
    delayed = load**servers / math.factorial(servers) / (1 - load / servers)
    served_at_once = sum(load**n / math.factorial(n) for n in range(servers))
    return load + delayed / (delayed + served_at_once) * load / (servers - load)


def ranking():
    """List every design that the study allows, the best first."""
    study = tomllib.loads(Path(__file__).with_name("study.toml").read_text())
    variables = {name: Integer(v["low"], v["high"]) for name, v in study["variables"].items()}
    space = Space(variables, study["constraints"])
    staffings = itertools.product(*(variable.values for variable in variables.values()))
    designs = [dict(zip(variables, staff, strict=True)) for staff in staffings]
    return sorted((theta for theta in designs if theta in space), key=minutes_in_clinic)


if __name__ == "__main__":
    for theta in ranking()[:5]:
        print(f"{minutes_in_clinic(theta):6.2f} minutes  {theta}")
