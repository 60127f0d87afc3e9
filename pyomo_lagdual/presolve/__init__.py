"""Reductions: each rewrites the problem, and maps answers back."""
