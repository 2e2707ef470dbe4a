"""The step's compiled fast path.

Each class here overrides the arithmetic of a NumPy class with calls of one `Kernel`, which shares
that class's arrays. test/control/test_fast_path.py holds the two equal.
"""
