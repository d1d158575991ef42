"""A model that drives another program through COM, as one that drives a spreadsheet does."""

import pytest

import nestopt

pytestmark = pytest.mark.windows

LINE = nestopt.Space({"x": nestopt.Integer(0, 9)})
QUICK = {"indifference": 0.5, "budget": 40, "seed": 1, "outage_wait": 0}


def distance_from_six(x):
    import win32com.client

    table = win32com.client.Dispatch("Scripting.Dictionary")
    table.Add("best", 6)
    return abs(x - table.Item("best"))


def test_a_com_object_is_explained_and_the_remedy_works():
    import pythoncom

    # This does for the caller's thread what importing the module does in a script.
    pythoncom.CoInitialize()

    async def declared_async(*, x):
        return distance_from_six(x)

    def initializing(*, x):
        pythoncom.CoInitialize()
        try:
            return distance_from_six(x)
        finally:
            pythoncom.CoUninitialize()

    with pytest.raises(nestopt.SimulationError, match=r"COM object.*CoInitialize.*async def"):
        nestopt.minimize_sync(distance_from_six, LINE, **QUICK)
    for mended in initializing, declared_async:
        assert nestopt.minimize_sync(mended, LINE, **QUICK).best == {"x": 6}
