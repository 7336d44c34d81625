"""Tools for stating and solving a linear plan over time. They know no asset and no market."""
