"""The step's compiled fast path.

Each class here overrides the hot method of a NumPy class with a call into native/, and falls back
to that method for whatever the kernel declines. test/test_fast_path.py holds the two equal.
"""
