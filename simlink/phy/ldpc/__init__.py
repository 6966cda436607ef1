"""The 5G LDPC codes of TS 38.212. Nothing is imported here, so that checking a format stays quick."""
