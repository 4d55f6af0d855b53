"""The contracts: pandera tables and the pydantic fleet file."""
