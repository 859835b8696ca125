"""DataModules and their batches."""
