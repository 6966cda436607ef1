"""The values that describe the radio channel. Models draw them, files store them and the link sends through them."""
