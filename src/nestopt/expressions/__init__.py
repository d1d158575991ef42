"""The one language of constraints, conditions, objectives and limits. It is never run as Python."""

from nestopt.expressions.expression import Expression
from nestopt.expressions.linear import Comparison

__all__ = ["Comparison", "Expression"]
