"""Whether and when the relations between signals changed. It needs no model, and runs no filter.

The sizes here depend on the data at every turn, so this is NumPy and nothing is compiled.
"""
