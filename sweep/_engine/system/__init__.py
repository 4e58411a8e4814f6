"""The equations as kernels see them: their graph, their coordinates and their switches."""
