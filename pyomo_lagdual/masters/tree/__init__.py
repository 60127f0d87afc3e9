"""One best-first branch-and-cut tree, for any source of cuts."""
