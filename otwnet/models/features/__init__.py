"""Series in, a matrix out. Features know nothing of the heads that read them."""
