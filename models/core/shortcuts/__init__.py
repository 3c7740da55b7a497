"""Every stand-in for a library's routine, and every hint to XLA. None changes what is computed.

A shortcut stays only if it prevents a crash, or if a whole fit takes a fifth longer without it.
The figures are that fit's processor time without the shortcut over its time with it, once compiled
(``make bench ONLY=shortcuts``). The fit is ``NIWDPMM`` of Old Faithful unless another is named.

====================  =====================================================  =========  =========
Shortcut              Why the plain thing is slower                          JAX 0.12   JAX 0.10
====================  =====================================================  =========  =========
``special.gammaln``   JAX's is a call out of the loop's kernel               2.2        2.9
``special.log``       XLA's calls the C library for each entry (5,000 x 4)   1.2        1.2
``special.once``      XLA repeats arithmetic in each loop that reads it      2.9        0.8
``gamma.log_gamma``   JAX's loops over single entries (60 yes/no items)      1.4        2.9
``keys``              JAX's run a cipher at each use (60 yes/no items)       2.3        1.7
``tiny``              A LAPACK call costs more than a tiny matrix's sums     1.9        2.6
``xla.settings``      XLA's defaults suit large arrays                       1.7        2.5
``xla.one_kernel``    JAX 0.10 dispatches each operation of a loop           not used   2.5
``xla.short_of_maps`` XLA aborts when the process has no memory maps left    a crash    a crash
====================  =====================================================  =========  =========

``special.logsumexp`` puts the rows last, where XLA vectorises. Without it a gradient of the
truncated DP of Old Faithful takes 2.5 times as long, on JAX 0.12. ``special.stored`` is a form of
``special.once``.
"""
