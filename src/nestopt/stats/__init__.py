"""Rinott's constant, selection rules and the paper's bounds."""

from nestopt.stats import theory
from nestopt.stats.rinott import rinott_constant
from nestopt.stats.rules import OCBA, KimNelson, Rinott, SubsetRinott

__all__ = ["OCBA", "KimNelson", "Rinott", "SubsetRinott", "rinott_constant", "theory"]
