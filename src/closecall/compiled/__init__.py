"""What the kernels are built with: the compiler settings, the cache and the SIMD type."""
