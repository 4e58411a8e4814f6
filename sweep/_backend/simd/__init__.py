"""The CPU back end: translate a jaxpr to LLVM, with every scalar a vector of lanes.

`translate` walks the jaxpr and looks each primitive up in `arithmetic`, `indexing`, `reductions`
or `control`. They make `tensor`s out of the instructions of `ir`. `pool` wraps the result in a
loop over points, and `machine` turns that into code that runs.
"""
