"""The methods, each a generator of iterates: `paper/`, the `baselines/` it is set against, and `fast/`.

They may import `engine` and what it imports. None of them reads a file, a clock or x*.
"""
