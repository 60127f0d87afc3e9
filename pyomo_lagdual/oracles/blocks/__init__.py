"""Pricing the coupling rows of a recourse that falls into small blocks."""
