"""`rule=tuned`: a search for the fixed constants with which the paper's algorithms converge fastest.

`search` knows only points and trials, `coordinates` turns a point into a method's constants, and `tuner` runs
the trials. shipped.json holds the results for the figures and the report.
"""
