"""The Triton kernels. Each is imported on first use, since Triton may be absent."""
