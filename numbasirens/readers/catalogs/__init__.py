"""Galaxy catalogs: a module per format, and the steps from their columns to the model's."""
