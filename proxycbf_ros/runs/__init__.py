"""Records of runs, and judgements of them."""
