"""Run a JAX function of one point on many points. Nothing here knows about ODEs.

`kernel` is the way in. `simd` compiles for a CPU, and `xla` serves GPUs and whatever `simd` cannot
translate.
"""
