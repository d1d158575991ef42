"""The one language of constraints, conditions, objectives and limits. It is never run as Python."""

from nestopt.problem.expressions.expression import Expression
from nestopt.problem.expressions.linear import Comparison
from nestopt.problem.expressions.syntax import Names, item_name

__all__ = ["Comparison", "Expression", "Names", "item_name"]
