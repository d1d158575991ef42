"""The ten problems of the benchmark. They were fixed before the search was written.

The five with limits are classics of engineering design. The five without are small physical models.
"""

import math

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from benchmarks.deterministic.problem import Problem


def truss(outer, middle):
    """The volume of Nowacki's three-bar truss, with a limit on the stress in each bar."""
    root = math.sqrt(2)
    stiffness = root * outer**2 + 2 * outer * middle
    return [
        100 * (2 * root * outer + middle),
        (root * outer + middle) / stiffness - 1,
        middle / stiffness - 1,
        1 / (outer + root * middle) - 1,
    ]


def spring(wire, coil, turns):
    """The weight of Arora's spring, with limits on deflection, shear, surge and diameter."""
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def vessel(shell, head, radius, length):
    """The cost of Sandgren's pressure vessel, with limits on two thicknesses and the volume."""
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    return [
        material + welding,
        0.0193 * radius / shell - 1,
        0.00954 * radius / head - 1,
        1 - volume / 1_296_000,
    ]


def process(a, b, c, d, e):
    """Himmelblau's process design, in which three fitted responses must each stay in a band."""
    first = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    second = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    third = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    bands = [first / 92 - 1, 1 - second / 90, second / 110 - 1, 1 - third / 20, third / 25 - 1]
    return [cost, *bands]


def car(a, b, c, d, e, f, g):
    """The weight of a car's side, with limits on a dummy's loads, after Gu and others."""
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * f + 2.73 * g
    abdomen = 1.16 - 0.3717 * b * d - 0.0092928 * c
    upper_rib = 28.98 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g
    middle_rib = 33.86 + 2.95 * c - 5.057 * a * b - 3.795 * b - 3.4431 * g + 1.45728
    lower_rib = 46.36 - 9.9 * b - 4.4505 * a
    pubic_force = 4.72 - 0.5 * d - 0.19 * b * c
    pillar_speed = 10.58 - 0.674 * a * b - 0.67275 * b
    door_speed = 16.45 - 0.489 * c * g - 0.843 * e * f
    ribs = [rib / 32 - 1 for rib in (upper_rib, middle_rib, lower_rib)]
    speeds = [pillar_speed / 9.9 - 1, door_speed / 15.7 - 1]
    return [weight, abdomen - 1, *ribs, pubic_force / 4 - 1, *speeds]


def damper(tuning, damping):
    """The peak response of a structure with a tuned mass damper. It has a kink at its optimum."""
    mass_ratio = 0.05
    frequency = np.linspace(0.5, 1.5, 401)
    coupling = tuning**2 + 2j * damping * tuning * frequency
    absorber = coupling - frequency**2
    structure = 1 - frequency**2 + 0.02j * frequency
    response = absorber / (structure * absorber - mass_ratio * frequency**2 * coupling)
    return [np.abs(response).max()]


def controller(proportional, integral, derivative):
    """The error, effort and noise of a PID loop around three lags, after a step in the load."""
    feedback = np.array([0, -derivative, derivative - proportional, -integral])
    lags = [[-1, 0, 0, 0], [1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, 0]]
    loop = np.array(lags, float)
    loop[0] += feedback
    start = np.array([0, 0, 0, -1 / integral])
    energy = solve_continuous_lyapunov(loop, -np.outer(start, start))
    amplified_noise = 0.004 * proportional**2 + 0.008 * derivative**2
    return [energy[2, 2] + 0.2 * feedback @ energy @ feedback + amplified_noise]


def _concentrations(mass, diffusion, place, time):
    where, when = np.meshgrid([0, 1, 2.5], [15, 30, 45, 60])

    def plume(distance, age):
        spread = 4 * diffusion * np.maximum(age, 1e-9)
        return (age > 0) * mass / np.sqrt(math.pi * spread) * np.exp(-(distance**2) / spread)

    return plume(where, when) + plume(where - place, when - time)


def spill(mass, diffusion, place, time):
    """The misfit of Bliznyuk's model of two chemical spills to twelve measurements."""
    measured = _concentrations(8.6, 0.095, 2.1, 30.08)
    return [np.sum((_concentrations(mass, diffusion, place, time) - measured) ** 2)]


def ladder(first, second, third, fourth, fifth):
    """The misfit in decibels of a five-element LC ladder to a Butterworth low-pass filter."""
    frequency = np.geomspace(0.2, 3, 30)
    voltage = np.ones(len(frequency), complex)
    current = voltage.copy()
    for position, element in enumerate([first, second, third, fourth, fifth]):
        if position % 2:
            voltage = voltage + 1j * frequency * element * current
        else:
            current = current + 1j * frequency * element * voltage
    gain = 20 * np.log10(np.abs(2 / (voltage + current)))
    wanted = -10 * np.log10(1 + frequency**10)
    return [np.mean((gain - wanted) ** 2)]


def building(wall, roof, south, north, overhang, solar_gain, recovery):
    """The yearly cost of an office's envelope and energy, from a monthly heat balance."""
    season = np.cos(2 * math.pi * np.arange(12) / 12)
    outside = 11 - 11 * season
    glass = 150 * (south + north)
    opaque = (600 - glass) / (0.5 + wall / 0.035) + 400 / (0.4 + roof / 0.035)
    conductance = opaque + 1.4 * glass + 500 * (1 - recovery) + 80
    shade = 1 - (0.45 - 0.3 * season) * (1 - math.exp(-1.5 * overhang))
    sun = 150 * solar_gain * (south * shade * (105 - 35 * season) + north * (40 - 25 * season))
    lighting = 3000 * (0.3 + 0.7 * math.exp(-8 * solar_gain * (south * shade.mean() + north)))
    gains = sun + lighting + 2500
    heating = 500 * np.logaddexp(0, (conductance * (21 - outside) - gains) / 500)
    cooling = 500 * np.logaddexp(0, (gains - conductance * (24 - outside)) / 500)
    energy = 0.73 * np.sum(0.11 * heating + 0.09 * cooling + 0.25 * lighting)
    insulation = 6 * ((600 - glass) * wall + 400 * roof)
    return [energy + insulation + 6 * glass + 90 * overhang + 160 * recovery / (1 - recovery)]


_CAR = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
_BUILDING = [(0.02, 0.4), (0.02, 0.5), (0.1, 0.9), (0.1, 0.9), (0, 2), (0.2, 0.7), (0, 0.9)]

PROBLEMS = {
    "truss": Problem(truss, [(0.01, 1), (0.01, 1)], 263.8958),
    "spring": Problem(spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], 0.01266523),
    "vessel": Problem(vessel, [(0.5, 2), (0.25, 2), (10, 100), (10, 200)], 5885.333),
    "process": Problem(process, [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)], -30665.54),
    "car": Problem(car, _CAR, 23.58566),
    "damper": Problem(damper, [(0.6, 1.4), (0.01, 0.5)], 5.783504),
    "controller": Problem(controller, [(0.5, 6), (0.05, 1.1), (0.5, 6)], 0.3443369),
    "spill": Problem(spill, [(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)], 0, scale=7),
    "ladder": Problem(ladder, [(0.2, 3)] * 5, 0, scale=48),
    "building": Problem(building, _BUILDING, 6937.677),
}
