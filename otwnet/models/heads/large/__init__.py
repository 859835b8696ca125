"""The ridge for more rows than one kernel matrix can hold."""
