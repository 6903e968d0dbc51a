"""Converting the files that astronomers already have into the native ones."""
