"""Finding groups. ``finding`` is the front door, and ``study`` lists the method's steps.

Reading
    ``table`` codes the cells, by the ``roles`` of the columns.
Preparing
    ``piles`` sets identical rows aside, ``sampling`` picks the rows to fit, ``dependence`` finds
    the columns that repeat others, ``coding`` makes numbers and items of the rest, and ``space``
    keeps the numbers that matter, or a few axes of many.
Searching
    ``searching`` fits the ``mixture`` of each size, and ``resampling`` refits it.
Joining
    ``joining`` makes groups of components, by their ``separation`` and ``humps``, unless they are
    ``classes``. That gives each number of groups a chance.
Deciding
    ``choosing`` picks one division by ``consensus``, or cuts ``segments``, and ``assigning`` gives
    any row its group.
Answering
    ``groups.Groups`` shows an ``answer`` and its ``tree``. ``found`` makes one from the search,
    with its ``describing``, ``verdict`` and ``saving``, and ``joined`` from any other fit. ``view``
    serves the plots, and ``deferred`` is ``groups.fit``, which ``sampled`` runs.
"""
