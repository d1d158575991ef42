"""The interactive page, which `nestopt watch` serves and `nestopt report --interactive` writes.

Python works out every sentence and figure, with the code of the static report. The page's scripts
only sort, filter and draw them.

``watcher``   follows a journal, and answers the two questions that the page asks
``content``   the sections, as HTML
``progress``  whether the run is going, and its section
``explorer``  the designs to explore, from their ``rows``, ``columns`` and ``outcomes``
``document``  the page itself, put together from ``assets/`` and the chart library in ``echarts/``
``offline``   the same page as a file, with its data inside
"""
