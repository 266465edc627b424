"""This paper alone: its four figures, its claims and bounds, and the page of verdicts.

It may import every other package, and none imports it.
"""
