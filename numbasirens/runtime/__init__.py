"""What every layer needs of the machine: atomic writes, the cache folder, compile flags and fast `exp`."""
