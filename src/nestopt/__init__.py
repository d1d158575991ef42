"""Find the best of a huge, finite set of designs with a noisy simulator."""

import importlib

_HOMES = {
    "api": "maximize maximize_sync minimize minimize_sync",
    "session": "Search",
    "shortlist": "Selection select_best",
    "bridge": "SimulatorPool serve",
    "cluster": "DaskPool",
    "errors": "ArgumentError Infeasible JournalError NestoptError PoolError SimulationError",
    "legacy": "Command LineServer",
    "result": "Finalist Iteration Progress RegionRecord Result",
    "search": "MaxDepth MaxIterations MaxTime MaxVisits NPAdaptive NPRinott",
    "space": "Choice Grid Integer Ordinal Permutation Region Space",
    "stats": "OCBA KimNelson Rinott SubsetRinott rinott_constant theory",
}


def __getattr__(name):  # type: ignore[no-untyped-def]
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"nestopt.{home}"), name)
    if name == "testing":
        return importlib.import_module("nestopt.testing")
    raise AttributeError(name)
