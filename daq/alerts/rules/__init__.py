"""The arrays' rules. Each takes a batch of records of any length, and gives the same verdicts however they are cut."""
