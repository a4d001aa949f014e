"""Machine code in files: the assembler, the disassembler and ELF."""
