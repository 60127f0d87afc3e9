"""Contingency screening, where events are low-rank changes of the recourse's equality rows."""
