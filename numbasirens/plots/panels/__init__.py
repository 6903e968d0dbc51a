"""Each plot as plain data. The report draws these in the browser, and `figures` with matplotlib."""
