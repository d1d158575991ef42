"""How a problem is answered. Nothing here touches a file, a socket or a process.

``loop.py`` is the nested-partitions loop, and ``adaptive`` and ``rinott`` are its two methods.
``evidence`` holds the replications, ``surrogate`` the models of them, and ``stats`` the confidence
bounds. ``selection`` races the finalists, and gives the guarantee. ``records.py`` has the
shortlist that a search hands to it.
"""
