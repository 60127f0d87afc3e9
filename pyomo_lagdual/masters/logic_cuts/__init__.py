"""A master for binary plans and integer recourse that holds no copy of the recourse."""
