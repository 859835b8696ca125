"""One reader for each file format. Each yields the series of a `Source` in blocks."""
