from tests.search.critical_values import check

__all__ = ["check"]
