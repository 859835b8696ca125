"""The distances: validation, autograd, choice of backend and the plain PyTorch paths."""
