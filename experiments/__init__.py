"""Comparisons, studies, sizing, and the papers' cases and claims."""
