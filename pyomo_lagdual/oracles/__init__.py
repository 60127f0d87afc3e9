"""Subproblems that stay warm between calls."""
