"""Demand: tables of trips, and ways to make them for a city that has none."""
