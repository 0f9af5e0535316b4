"""Delimited tables: their cells, their layout, and the series that a layout makes of them."""
