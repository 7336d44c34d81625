"""Real plants, whatever their protocol: metering, screening and clamping, and the bridge that does them."""
