"""The parts of `forebay study`: variants of a case, the workers that replay them, and their comparison."""
