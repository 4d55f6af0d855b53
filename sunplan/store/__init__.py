"""The DuckDB warehouse and the MLflow registry."""
