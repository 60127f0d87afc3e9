"""The problem, the programs made from it, the clock and the tolerances: what every layer speaks of."""
