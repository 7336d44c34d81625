"""The gateway, which alone reaches the markets: orders go out, and awards and activations come in."""
