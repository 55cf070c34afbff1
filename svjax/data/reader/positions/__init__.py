"""Reading a broker's or a fund's list of positions. No step knows a vendor.

`tables` finds the tables in a grid, `lines` reads their rows, `kinds` tells cash and derivatives
from positions, `currencies` converts, and `valuation` makes the shares of the whole book.
"""
