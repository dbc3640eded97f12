"""The checker: everything that a proof has to trust.

It imports nothing of anycone from outside this folder, and needs only the standard library, so
that ``anycone checker`` can join its files into one script. Their top-level names must differ.
"""
