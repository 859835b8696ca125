"""Lightning's DataModules around a `Dataset`, and their batches."""
