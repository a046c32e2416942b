"""A few complexes that recur, and the path among them: a hidden Markov model over each block's strengths."""
