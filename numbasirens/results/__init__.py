"""What a finished run is: host tables, warnings, summaries and storage."""
