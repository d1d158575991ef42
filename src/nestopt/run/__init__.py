"""One run of a study, from its settings to its result.

A run passes through these modules in turn:

1. ``api``, ``blocking``, ``session`` and ``experiment`` are the ways to start one.
   ``own_loop`` gives a blocking call its event loop.
2. ``settings``, ``question``, ``goals`` and ``simulators`` check what the user asked for.
3. ``execution`` opens the simulator and the journal, which may already hold the answer.
   ``plan`` decides from the study's history what the run inherits and may spend.
4. ``start`` and ``gathering`` build the budget and the evidence that the plan calls for.
5. ``driver`` runs the search and the final selection, within the time that ``clock`` allows.
   ``shortlists`` chooses its finalists, and ``local_optimality`` tests its answer.
6. ``answer`` puts the result together, and ``tables`` lets it list its replications.
"""
