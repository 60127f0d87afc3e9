"""Branch-and-cut on Lagrangian cuts: price the coupling rows, and minimise each small block exactly."""
