"""Finding groups. ``finding`` is the front door, and ``study`` lists the method's steps.

Reading
    ``table`` codes the cells, by the ``roles`` of the columns and their ``batteries``.
Preparing
    ``piles`` sets identical rows aside, ``sampling`` picks the rows to fit, ``dependence`` finds
    the columns that repeat others, ``coding`` makes numbers and items of the rest, and ``space``
    keeps a few axes of many numbers.
Searching
    ``searching`` fits the ``mixture`` of each size, and ``resampling`` refits it.
Joining
    ``joining`` makes groups of components, by their ``separation`` and ``humps``.
Deciding
    ``counting`` gives each number of groups a probability. ``choosing`` picks one division by
    ``consensus``, or cuts ``segments``, and ``assigning`` gives any row its group.
Answering
    ``groups.Groups`` shows an ``answer``. That of the search is ``found``, with its ``describing``,
    ``tree``, ``verdict`` and ``saving``. That of any other fit is ``joined`` from its ``forest``.
    ``view`` serves the plots, and ``deferred`` is ``groups.fit``, which ``sampled`` runs.
"""
