"""The blocks for GNU Radio Companion: the files that are installed, and the process of a block.

GNU Radio has a Python of its own. `afdm_gnuradio.py.in` runs there, and starts `serving` here.
"""
