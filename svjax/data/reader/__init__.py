"""From a file or a frame to returns, in steps: cells, tables, dates, headers, assets, values.

A step that is sure adds a note. One that had to guess warns, and one that cannot tell refuses, and
names the option that settles it.
"""
