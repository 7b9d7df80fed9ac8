"""What each array gave, beside what its model expects. The alerts and the page both read this."""
