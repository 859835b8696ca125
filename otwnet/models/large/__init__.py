"""The sliding head for more series than one kernel matrix can hold."""
