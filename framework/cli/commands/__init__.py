"""One module for each command, named after it.

Its docstring is the command's summary, ``options(add)`` declares the arguments, and ``run(args)``
returns the exit status. ``anycone --help`` imports them all, so they import Numba only in ``run``.
"""
