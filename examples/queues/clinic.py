"""A walk-in clinic as a network of queues, simulated by Ciw. Times are in hours."""

import ciw

STATIONS = ["reception", "nurses", "doctors", "laboratory"]
ARRIVAL_RATE = 6.0
SERVICE_RATES = [10.0, 4.0, 2.5, 3.0]
# The chance of going from a row's station to a column's. What is left of a row goes home.
ROUTING = [
    [0.0, 0.7, 0.3, 0.0],
    [0.0, 0.0, 0.6, 0.1],
    [0.0, 0.0, 0.0, 0.3],
    [0.0, 0.0, 0.5, 0.0],
]
WARM_UP, HOURS = 8.0, 40.0


def simulate(theta, seed):
    """Give the mean minutes that a patient spends in the clinic, with ``theta`` staff."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE), None, None, None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in SERVICE_RATES],
        routing=ROUTING,
        number_of_servers=[theta[station] for station in STATIONS],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(WARM_UP + HOURS)
    shares = simulation.statetracker.state_probabilities((WARM_UP, WARM_UP + HOURS))
    # Little's law counts those still inside, whom an average over finished visits would miss.
    patients = sum(count * share for count, share in shares.items())
    return {"value": 60 * patients / ARRIVAL_RATE, "patients": patients}
