"""From a problem to an outcome."""
