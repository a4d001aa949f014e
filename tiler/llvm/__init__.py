"""The front end for textual LLVM IR, written against the LLVM Language Reference Manual."""
