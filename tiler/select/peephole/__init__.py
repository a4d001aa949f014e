"""The peephole combiner: instructions are merged wherever the recognizer accepts the result."""
