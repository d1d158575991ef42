"""Reading an objective, or a limited quantity, as a statistic."""

from collections.abc import Collection

from nestopt.problem.expressions import Expression
from nestopt.problem.goals.statistics.items import ListStore
from nestopt.problem.goals.statistics.statistic import Statistic
from nestopt.problem.goals.statistics.summaries import Deviation, Mean, Quantile, Summary, TailMean

#: The name of the number that a simulator returns, if it returns no more than that.
VALUE = "value"
_OF_A_TAIL = {"quantile": Quantile, "cvar": TailMean}


def statistic_of(expression: Expression, outputs: Collection[str], lists: ListStore) -> Statistic:
    """Give the statistic that an expression spells. Any name but the ``outputs`` is a variable."""
    formula, leaves = expression.as_statistic(outputs)
    return Statistic(formula, [_summary_of(*leaf, outputs, lists) for leaf in leaves])


def _summary_of(
    function: str, arguments: tuple[Expression, ...], outputs: Collection[str], lists: ListStore
) -> Summary:
    quantity = arguments[0]
    own = {name for name in quantity.names if name in outputs}
    if quantity.is_text:
        raise quantity.refuse(
            "a statistic needs a number, and is given text",
            " Write the name of an output without quotes.",
        )
    if not own and quantity.length is not None:
        raise quantity.refuse(
            "a statistic sums up replications, and the list in it follows from the design alone",
            " For the average item of such a list v, write sum(v) / len(v).",
        )
    if function == "mean":
        takes_lists = quantity.may_be_a_list or quantity.has_a_chance
        # The simulator's own value is never a list.
        has_a_list = quantity.length is not None or bool(own - {VALUE})
        return Mean(quantity, is_exact=not own, may_be_a_list=takes_lists and has_a_list)
    if not own:
        raise quantity.refuse(f"{function}(…) names no output, so there is no noise to sum up")
    if function == "sd":
        return Deviation(quantity, lists)
    if function not in _OF_A_TAIL:
        raise quantity.refuse(f"{function}(…) cannot stand here")
    return _OF_A_TAIL[function](quantity, lists, _level(function, arguments[1]))


def _level(function: str, written: Expression) -> float:
    level = None if written.names else written.number({})
    if level is None or not 0 < level < 1:
        raise written.refuse(
            f"the second argument of {function} must be a number between 0 and 1",
            f" For the 90th percentile, write {function}(x, 0.9).",
        )
    return level
