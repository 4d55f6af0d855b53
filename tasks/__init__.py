"""The flows' tasks. Each wraps one function of the library, and is retried if it finds the warehouse busy."""
