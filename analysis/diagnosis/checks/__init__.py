"""The sensor checks. Each returns findings; docs/diagnosis.md gives their methods and limits."""
