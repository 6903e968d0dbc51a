"""What a run gives: host tables, diagnostics, storage, plots and the report."""
