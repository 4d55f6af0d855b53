"""Which PV system and battery pay back."""
