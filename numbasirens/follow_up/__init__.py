"""Rankings without sampling: from a sky map alone, and what-ifs from a finished run."""
