"""The link through a radio: an emulator, GNU Radio over ZeroMQ, or SigMF files."""
