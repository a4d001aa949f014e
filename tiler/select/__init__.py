"""Instruction selection: widening, tiling and the peephole combiner."""
