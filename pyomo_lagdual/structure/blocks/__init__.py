"""A recourse that falls into small blocks once its coupling rows are priced."""
