"""The model families. Each has a `fit(lesson, settings)` that returns a `Learner`; `families.py` lists them."""
