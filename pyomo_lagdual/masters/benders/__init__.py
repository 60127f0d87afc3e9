"""Masters over Benders cuts alone, with no copy of the recourse."""
