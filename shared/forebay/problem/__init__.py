"""What a plan is given and what it gives. The blocks in `forebay.assets` are written in these terms."""
