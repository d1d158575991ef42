"""A month at a call centre. The program knows nothing of nestopt: it prints a report.

    python centre.py AGENTS LINES SEED

A caller who finds every agent busy holds on one of the lines, or is lost if those are taken too.
"""

import heapq
import random
import sys
from collections import deque

CALLS = 20_000
SECONDS_BETWEEN_CALLS, SECONDS_A_CALL = 20, 240

agents, lines, seed = map(int, sys.argv[1:])
chance = random.Random(seed)
free_at = [0.0] * agents
holding_until = deque()
now = waited = lost = 0
for _ in range(CALLS):
    now += chance.expovariate(1 / SECONDS_BETWEEN_CALLS)
    length = chance.expovariate(1 / SECONDS_A_CALL)
    while holding_until and holding_until[0] <= now:
        holding_until.popleft()
    answered = max(now, free_at[0])
    if answered > now:
        if len(holding_until) == lines:
            lost += 1
            continue
        holding_until.append(answered)
    waited += answered - now
    heapq.heapreplace(free_at, answered + length)

print(f"Mean wait: {waited / (CALLS - lost):.2f} s")
print(f"Calls lost: {100 * lost / CALLS:.3f} %")
