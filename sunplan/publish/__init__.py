"""Parquet, JSON, MQTT and the report out."""
