"""What goes through Pyomo: any of its solvers, its Disjunctions, and the writer of programs."""
