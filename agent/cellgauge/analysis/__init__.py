"""A recording through the monitor that the service runs.

`run` streams the results, `inference` fills in for ratings that nobody gave, and `api` is what
`import cellgauge` offers.
"""
