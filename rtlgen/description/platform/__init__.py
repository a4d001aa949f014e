"""The blocks that describe a platform, not instructions: conventions, the toolchain and the emulator."""
