"""Staff a walk-in clinic at the least cost, with a SimPy model on all cores.

    pip install simpy
    python clinic.py

A patient sees a nurse, and then perhaps a doctor. Times are in hours.
"""

import os
import random

import simpy

import nestopt

ARRIVAL_RATE = 10.0
NURSE_RATE, DOCTOR_RATE = 6.0, 2.5
REFERRED = 0.6
# What an hour costs, of a nurse, a doctor and a patient's stay.
NURSE_COST, DOCTOR_COST, PATIENT_COST = 35.0, 90.0, 60.0
WARM_UP, HOURS = 8.0, 80.0


def clinic(nurses, doctors, seed):
    """Give the cost of an hour, and what the patients and the staff saw."""
    # One stream for each source of chance, drawn from as a patient arrives. A seed is then the same
    # patients whatever the staff, and far fewer replications tell two designs apart.
    arrivals, nursing, referrals, consulting = (
        random.Random(f"{seed} {name}") for name in ("arrive", "nurse", "refer", "consult")
    )
    env = simpy.Environment()
    nurse, doctor = simpy.Resource(env, nurses), simpy.Resource(env, doctors)
    stays = []

    def patient(visits):
        arrived = env.now
        for staff, hours in visits:
            with staff.request() as turn:
                yield turn
                yield env.timeout(hours)
        if arrived >= WARM_UP:
            stays.append(env.now - arrived)

    def door():
        while True:
            yield env.timeout(arrivals.expovariate(ARRIVAL_RATE))
            if env.now > WARM_UP + HOURS:
                return
            visits = [(nurse, nursing.expovariate(NURSE_RATE))]
            if referrals.random() < REFERRED:
                visits.append((doctor, consulting.expovariate(DOCTOR_RATE)))
            env.process(patient(visits))

    env.process(door())
    # The run ends when the last patient has left, so that no long stay is missed.
    env.run()
    wages = NURSE_COST * nurses + DOCTOR_COST * doctors
    return {
        "value": wages + PATIENT_COST * sum(stays) / HOURS,
        "minutes": 60 * sum(stays) / len(stays),
        "patients": len(stays),
    }


def best_staffing(budget=1000):
    """Search from the fewest people with whom the queues do not grow for ever."""
    space = nestopt.Space({"nurses": nestopt.Integer(2, 8), "doctors": nestopt.Integer(3, 10)})
    return nestopt.minimize_sync(
        clinic, space, indifference=5, budget=budget, seed=1, workers=os.cpu_count(), progress=True
    )


if __name__ == "__main__":
    print(best_staffing())
