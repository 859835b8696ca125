"""Compiled kernels, numba for the CPU and Triton for CUDA: arrays in, arrays out."""
