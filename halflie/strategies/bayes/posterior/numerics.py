"""Guards against zero and rounding that several modules share."""

# Keeps a divisor or a logarithm's argument above zero. It is near the least normal float, 2e-308.
TINY = 1e-300
# Keeps a whole number of cells whole under floor and ceil. Floats err by 1e-16 of their size.
CELL_ROUNDING = 1e-9
