"""Prefect flows, one a file. `jobs` holds the steps of `due`, which call other flows."""
