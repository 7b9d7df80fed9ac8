"""The study of an array's whole history: its model, its states, its daily index and its events."""
