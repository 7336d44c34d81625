"""The best schedule of a period in hindsight, with whole units, and a bound that no schedule exceeds."""
